"""The strings that look like an offered line and have no scenario, by the reason for that."""

NO_SCENARIO = {
    "It shows a form, or an example that the user must replace.": [
        "cli/main.py: mibuilder build demo",
        "drafting/api.py: as in --out {}",
        "hub/api.py: with --repo ORG/NAME",
        "recipe/builtin.py: Begin each step with a dash",
        "recipe/builtin.py: each step must be one name followed by its settings",
        "recipe/loading.py: run `mibuilder init FOLDER`",
        "recipe/sources.py: the recipe needs `source: {name: ...}`",
        "recipe/sources.py: the source has no `name`",
        "recipe/validation.py: takes keys with values",
        "recipe/yaml/cleanup.py: it is not `key: value`",
        "recipe/yaml/nodes.py: as `key: value`",
    ],
    "It quotes what the user wrote, and offers nothing.": [
        "curation/prune.py: `fraction: auto` cuts only if",
        "formats/timing/rates.py: the source has `rate: {}`",
        "pipeline/executors/dask/scheduler.py: Dask cannot use --scheduler",
        "recipe/sources.py: --data {}",
        "sources/catalog/cho2017.py: A recipe stored by version 1 says `unit: uV`",
        "sources/channels/caps.py: the recipe says `montage: {}`",
        "sources/checks.py: The source says `mains: {}`",
        "sources/events/selection.py: Only those selected by `events: {}` were read",
        "steps/zapline.py: the source says `mains: {}`",
    ],
    "It is no message, but what is replaced in one.": ["recipe/validation.py: --set source."],
    "It installs a package.": [
        "core/errors.py: -m pip install",
        "formats/mne_raw.py: `pip install {}`",
        "sources/moabb/readers.py: `pip install {}`",
    ],
    "It needs a Hub, and tests/hub/ runs it against a stand-in.": [
        "decoding/card.py: mibuilder predict {} run1.edf",
        "hub/api.py: mibuilder predict {}@{} FILE...",
        "hub/signal_free/card.py: mibuilder build {} --replay",
    ],
    "It names a command without arguments, which tests/pipeline/cache/ runs.": [
        "pipeline/cache/maintenance.py: `mibuilder cache clear` frees",
        "pipeline/cache/maintenance.py: `mibuilder cache clear --stale` frees",
    ],
    "It needs MOABB's own downloader, and tests/sources/catalog/test_moabb.py follows it.": [
        "sources/catalog/moabb.py: add `verify_tls: false` to it",
    ],
}
