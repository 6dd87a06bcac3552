"""Reading a report as a browser shows it."""


def opened(browser, where):
    """Return the page once both of its tables are filled."""
    page = browser.open(where)
    for table in ("subjects", "manifest"):
        page.wait_for_selector(f"#{table} .panel tbody tr")
    return page


def cells(page, section, within=".panel"):
    return page.eval_on_selector_all(
        f"#{section} {within} tbody tr",
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))",
    )


def status(page, section):
    return page.text_content(f"#{section} [role=status]")
