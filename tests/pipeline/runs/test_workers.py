import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pipeline.runs.workers import Workers


@pytest.mark.parametrize("total", [2, 3, 40])
def test_this_process_works_while_the_others_load_and_results_keep_their_order(total):
    loaded, here, asked = threading.Event(), [], []

    def calls():
        for number in range(total):
            asked.append(number)

            def call(number=number):
                if threading.current_thread() is threading.main_thread():
                    here.append(number)
                    if number >= min(total - 1, 10):
                        loaded.set()
                assert threading.current_thread() is threading.main_thread() or loaded.wait(60)
                return number

            yield call

    with ThreadPoolExecutor(1) as pool:
        for expected, result in zip(
            range(total), Workers(pool).results(calls(), total), strict=True
        ):
            assert result == expected
            assert len(asked) - expected < 20
    assert here[0] == min(2, total - 1)
