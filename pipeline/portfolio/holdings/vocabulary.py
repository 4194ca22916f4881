"""What providers call the columns of a list of holdings.

Each list runs from the most to the least preferred, spelled as `words.key` leaves it.
"""

from pipeline.reading import words
from pipeline.reading.words import Words, spelled

_SECURITY_IDS = ("isin", "cusip", "sedol")

ROLES: dict[str, Words] = {
    "asset": spelled("asset assets holdingticker securityticker stockticker issuerticker")
    + tuple(word for word in words.ASSET[2:] if word not in _SECURITY_IDS)
    + spelled("""
        emittententicker symbolisin symboolisin tickerisin symbolcusip symbool stocksymbol
        stockcode securitycode securitysymbol securityidentifier identifier financialinstrument
        bloombergticker bbgticker bloomberg epic tidm mnemo codice codigo contract"""),
    "isin": spelled("isin isincode codeisin codiceisin codigoisin isinnumber isinwkn wknisin"),
    "cusip": spelled("cusip cusipnumber"),
    "sedol": spelled("sedol sedolcode"),
    "name": words.NAME
    + spelled("""
        holdingname investmentname instrumentname stockname productname product produkt produit
        producto prodotto produto bezeichnung wertpapiername wertpapierbezeichnung libelle
        designation denominazione namn navn investment constituentname issuername issuer
        securitydescription description beschreibung omschrijving descripcion descrizione"""),
    "exchange": spelled("""
        exchange listingexchange listingexch primaryexchange stockexchange exchangecode mic venue
        borse boerse borsenplatz handelsplatz bourse beurs bolsa borsa market mercato mercado"""),
    "country": spelled("""
        location country countrycode tradecountryname standort land pays pais paese locatie"""),
    "book": words.BOOK,
    "account": spelled("""
        accountnumber accountno accountid clientaccountid fundaccountnumber accountname
        accountnamenumber portfolioname portfolioid fundticker fundname etfticker depotnummer
        konto compte"""),
    "date": tuple(word for word in words.DATE if word != "effectivedate")
    + spelled("holdingsdate holdingdate reportdate"),
    "type": spelled("""
        securitytype sectype instrumenttype producttype investmenttype holdingtype assettype
        type typ tipo wertpapierart wertpapiertyp gattung classofshares assetclass assetcategory
        anlageklasse assetklasse classedactifs classedactif clasedeactivo assetclasse
        beleggingscategorie"""),
    "side": words.SIDE + spelled("payreceive payrec"),
    "proxy": ("proxy",),
    "currency": words.CURRENCY
    + spelled("""
        currencycode currencyprimary curr cur crcy waluta munt"""),
    "quote_currency": spelled("""
        marketcurrency marktwahrung marktvaluta devisedemarche devisedumarche valutadimercato
        divisademercado localcurrency localccy currencylocal tradingcurrency tradecurrency
        quotecurrency pricecurrency priceccy pricingcurrency securitycurrency instrumentcurrency
        assetcurrency listingcurrency handelswahrung kurswahrung notierungswahrung
        lokalwahrung devisedecotation"""),
    "value_currency": spelled("valuecurrency valueccy marketvaluecurrency valuationcurrency"),
    "base_currency": spelled("""
        basecurrency baseccy reportingcurrency fundcurrency portfoliocurrency accountcurrency
        referencecurrency basiswahrung fondswahrung depotwahrung referenzwahrung"""),
    "value": spelled("""
        value values marketvalue positionvalue mv mktval mktvalue marketval currentvalue
        totalvalue totalmarketvalue currentmarketvalue endingvalue holdingvalue holdingsvalue
        fairvalue valuation marktwert kurswert wert gesamtwert aktuellerwert positionswert
        valeurdemarche valeurboursiere valorisation valordemercado valor valoredimercato valore
        controvalore marktwaarde waarde wartosc varde marknadsvarde markedsverdi markedsværdi"""),
    "notional": spelled("""
        notional notionalvalue notionalamount exposure marketexposure netexposure exposurevalue
        valeurnotionnelle valornocional valorenozionale"""),
    "quantity": words.QUANTITY
    + spelled("""
        sharesheld unitsheld quantityheld numberofshares noofshares numberofunits sharequantity
        sharecount netquantity contracts sharespar sharesparvalue sharesorprincipalamount
        sharescontracts parvalue par faceamount facevalue face nennwert stucknominal
        stucknominale nominale nominal bestand"""),
    "weight": words.WEIGHT
    + spelled("""
        weighting fundweight holdingweight weightpercent percentweight weightpct ponderazione
        ofnetassets offund offunds offundnetassets ofportfolio ofassets oftotalassets ofnav
        ofaccount ofacct ofmarketvalue ofholdings oftotal netassets derassets portfolio"""),
}

# These say too little by themselves. They count beside a column of values, if they hold numbers.
BESIDE_VALUES: dict[str, Words] = {
    "quantity": spelled("amount position pos holding holdings balance anteile"),
    "notional": spelled("nominalwert nominalewaarde"),
}
# And these if they hold text.
NAMES = spelled("holding holdings position positions constituent")
# Free text, in which two lots of one firm may well differ.
DESCRIPTIONS = spelled("description beschreibung omschrijving descripcion descrizione")
# Broad classes, in which a word that is not known is no sign of another instrument.
CLASSES = ROLES["type"][ROLES["type"].index("classofshares") :]
# Fund providers' word, in whose files all values are in the fund's currency.
MARKET_CURRENCY = ROLES["quote_currency"][: ROLES["quote_currency"].index("localcurrency")]
# Only a list of trades or of payments has one of these.
TRADES = spelled("""
    transactiontype transactiondescription transcode proceeds tradeprice tprice exdate paydate
    netamount principalamount""")
LOTS = r"lot|acqui|purchase|open|bought|holdingperiod|kaufdatum|anschaffung|entrydate"
