import pytest

from bubblewatch.batch.herding import infer_trades, read_13f
from bubblewatch.engine.errors import InputError

APPLE, NETFLIX, TESLA = "037833100", "64110L106", "88160R101"


def entry(cusip, shares, extra=""):
    amount = f"<shrsOrPrnAmt><sshPrnamt>{shares}</sshPrnamt><sshPrnamtType>SH</sshPrnamtType></shrsOrPrnAmt>"
    return f"<infoTable><cusip>{cusip}</cusip><value>1</value>{amount}{extra}</infoTable>"


def table(*entries):
    return f'<?xml version="1.0"?><informationTable xmlns="urn:13f">{"".join(entries)}</informationTable>'


def cover(day, amendment=""):
    form = f"<submissionType>13F-HR{'/A' if amendment else ''}</submissionType>"
    filer = f"<cik>0042</cik><periodOfReport>{day}</periodOfReport>"
    return f"<edgarSubmission>{form}{filer}{amendment}</edgarSubmission>"


def amends(number, kind):
    return f"<amendmentNo>{number}</amendmentNo><amendmentType>{kind}</amendmentType>"


def submission(*documents):
    return "<SEC-DOCUMENT>\n" + "".join(f"<TEXT>\n<XML>\n{xml}\n</XML>\n</TEXT>\n" for xml in documents)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def trades_in(folder):
    counts = infer_trades(read_13f(folder).holdings).counts
    return {row.stock: (row.period, row.buys, row.sells) for row in counts.itertuples()}


BEFORE, AFTER = table(entry(APPLE, 900)), table(entry(APPLE, "1,001"))
MARCH, JUNE = cover("03-31-2025"), cover("06-30-2025")


@pytest.mark.parametrize(
    "files",
    [
        {"b/primary_doc.xml": MARCH, "b/x.xml": BEFORE, "a/primary_doc.xml": JUNE, "a/y.xml": AFTER},
        {"1_cover.xml": MARCH, "1_infotable.xml": BEFORE, "2_cover.xml": JUNE, "2_infotable.xml": AFTER},
        {"1.txt": submission(MARCH, BEFORE), "2.txt": submission(JUNE, AFTER), "notes.txt": "unrelated"},
        {"acme_2025Q1.xml": BEFORE, "acme_2025-q2.xml": AFTER},
        {"acme/2025Q1.xml": BEFORE, "acme/2025Q2.xml": AFTER},
        {"2025Q1/acme.xml": BEFORE, "2025Q2/acme.xml": AFTER},
        {"acme/2025Q1/infotable.xml": BEFORE, "acme/2025Q2/infotable.xml": AFTER},
    ],
)
def test_layouts(tmp_path, files):
    assert trades_in(write(tmp_path, files)) == {APPLE: ("2025Q2", 1, 0)}


def test_amendments_options_and_repeats_are_not_trades(tmp_path):
    restated = [entry(APPLE, 60), entry(APPLE, 40), entry(APPLE, 500, "<putCall>Call</putCall>")]
    confidential = submission(cover("06-30-2025", amends(2, "NEW HOLDINGS")), table(entry(NETFLIX, 7)))
    files = {
        "march.txt": submission(MARCH, table(entry(APPLE, 100), entry(NETFLIX, 7), entry(TESLA, 3))),
        "june.txt": submission(JUNE, table(entry(APPLE, 999), entry(TESLA, 3))),
        "b.txt": submission(cover("06-30-2025", amends(1, "RESTATEMENT")), table(*restated)),
        "a.txt": confidential,
        "a again.txt": confidential,
    }
    assert trades_in(write(tmp_path, files)) == {TESLA: ("2025Q2", 0, 1)}


def test_a_real_filing_adds_up_to_its_cover_page(data):
    filing = read_13f([data / "holdings/13f_infotable_ns1.xml", data / "holdings/13f_primary_doc.xml"])
    assert len(filing.holdings) == 278
    assert filing.holdings["value"].sum() == pytest.approx(1_129_298, abs=278 / 2)  # each entry is rounded
    assert set(zip(filing.holdings["fund"], filing.holdings["period"], strict=True)) == {
        ("1850858", "2021Q3")
    }
    assert filing.notes == []


def test_a_real_table_does_not_borrow_its_neighbours_cover_page(data):
    with pytest.raises(InputError, match=r"13f_infotable_small\.xml does not say whose"):
        read_13f(data / "holdings")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"f_2025Q1.xml": '<!DOCTYPE a [<!ENTITY b "c">]><informationTable/>'}, "DTD or entities"),
        ({"f_2025Q1.xml": BEFORE[:-9]}, "not well-formed"),
        ({"f_2025Q1.xml": ""}, "not well-formed"),
        ({"f_2025Q1.xml": table(entry(APPLE, "1,5"))}, "entry 1 of"),
        ({"c.xml": cover("yesterday"), "t.xml": BEFORE}, "cannot be read"),
        ({"c.xml": MARCH.replace("cik", "x"), "t.xml": BEFORE}, "has no cik"),
        ({"c.xml": MARCH}, "no 13F information table"),
    ],
)
def test_bad_filings_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_13f(write(tmp_path, files))
