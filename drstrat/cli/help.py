"""`drstrat --help`, in half the time.

Hydra's own help copies every stored config each time it looks into a group. This one fills the same template
from the same sources, and a test holds the two texts equal.
"""

from collections.abc import Iterator, Sequence
from string import Template

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigSource
from omegaconf import OmegaConf

HELP_FLAGS = ("--help", "-h")


def asks_plain_help(arguments: Sequence[str]) -> bool:
    """Whether help is asked for with no other flag and no setting of Hydra's, which are left to Hydra."""
    others = [word for word in arguments if word not in HELP_FLAGS]
    concerns_hydra = any(word.startswith("-") or word.lstrip("+~").startswith("hydra") for word in others)
    return len(others) < len(arguments) and not concerns_hydra


def render_help(arguments: Sequence[str], module: str, name: str) -> str:
    """The help of the config `name` in `module`, under the overrides among `arguments`."""
    overrides = [word for word in arguments if word not in HELP_FLAGS]
    with hydra.initialize_config_module(module, version_base="1.3"):
        config = hydra.compose(name, overrides, return_hydra_config=True)
        sources = GlobalHydra.instance().config_loader().get_sources()
    groups = "".join(f"{group}: {', '.join(options)}\n" for group, options in sorted(_groups(sources)))
    settings = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    template = Template(config.hydra.help.template)
    return template.substitute(APP_CONFIG_GROUPS=groups, CONFIG=OmegaConf.to_yaml(settings))


def _groups(sources: Sequence[ConfigSource], parent: str = "") -> Iterator[tuple[str, list[str]]]:
    """Each config group under `parent` that is not Hydra's own, with its options."""
    for name in _list(sources, parent, ObjectType.GROUP):
        group = f"{parent}/{name}" if parent else name
        if group != "hydra":
            if options := _list(sources, group, ObjectType.CONFIG):
                yield group, options
            yield from _groups(sources, group)


def _list(sources: Sequence[ConfigSource], group: str, kind: ObjectType) -> list[str]:
    return sorted({name for source in sources if source.is_group(group) for name in source.list(group, kind)})
