from dataclasses import replace

from mibuilder.report.cards.credits import credit, credit_sections, licence_files, licence_metadata
from scripts.source_cards import fixed_facts

FACTS = fixed_facts()


def credits(*names):
    return [credit(name, FACTS[name]) for name in names]


def sections(*names, rights=()):
    recipe = {"sources": [{"name": name, "holds_rights": name in rights} for name in names]}
    return "\n\n".join(credit_sections(credits(*names), recipe))


def test_a_pool_carries_each_term_over_to_the_sources_that_it_binds():
    names = "alexmi", "lee2019", "stieger2021", "weibo2014"
    page = sections(*names)
    assert "**Share-alike.** The rows of alexmi, lee2019," in page
    assert "**Non-commercial.** The rows of stieger2021 may" in page
    ids = ["cc-by-sa-4.0", "gpl-3.0", "cc-by-nc-4.0", "cc0-1.0"]
    assert licence_metadata(credits(*names)) == {"license": ids}
    assert licence_files(credits(*names)) == {}
    assert "Share-alike" not in sections("weibo2014")


def test_an_agreement_in_a_pool_makes_a_file_that_names_every_licence():
    pool = credits("tueg", "alexmi")
    metadata = licence_metadata(pool)
    assert metadata["license"] == "other"
    written = licence_files(pool)[metadata["license_link"]].decode()
    assert FACTS["tueg"].terms in written
    assert "CC BY-SA 4.0" in written


def test_a_licence_that_is_no_id_is_unknown_to_the_hub_and_quoted_to_people():
    source = credit("lab", replace(FACTS["demo"], license="ask <us>"))
    assert licence_metadata([source]) == {"license": "unknown"}
    page = "\n".join(credit_sections([source], {"source": {"name": "lab"}}))
    assert "(stated as ask &lt;us&gt;)" in page


def test_a_claim_to_the_rights_is_stated_for_its_source_only():
    page = sections("bnci2014-001", "bnci2014-004", rights=["bnci2014-004"])
    assert "hold the right to publish the signals of bnci2014-004." in page
    assert "hold the right" not in sections("bnci2014-001")


def test_known_faults_say_what_is_mended_and_on_what_it_was_tested():
    real, replica = sections("physionetmi"), sections("weibo2014")
    assert "recorded at 128 Hz" in real
    assert "tested on the source's real files" in real
    assert "MOABB concatenates the trials" in replica
    assert "real event tables, never on its real signals" in replica
    assert "simulated replicas of its files only" in sections("cho2017")
