"""The command that puts the toolbox into QGIS."""

from typing import Annotated

import typer

from geospatreg.cli import rules
from geospatreg.cli.command import command
from geospatreg.cli.flags import option
from geospatreg.cli.given import Command

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Add the toolbox to QGIS.")


def install(
    profile: Annotated[
        str | None,
        option(
            metavar="NAME|DIR",
            help="A QGIS user profile, by name or folder. By default, the one that it opens.",
        ),
    ] = None,
    zip_file: Annotated[
        str | None,
        option("--zip", metavar="FILE", help="Write a zip for QGIS's plugin manager instead."),
    ] = None,
    overwrite: Annotated[bool, option("--overwrite", help="Replace a zip that exists.")] = False,
) -> None:
    """Copy the plugin into your QGIS profile, and enable it. Run it again after an upgrade."""
    from geospatreg import qgis_install

    if zip_file is not None:
        file = qgis_install.write_zip(zip_file, overwrite)
        print(
            f"Wrote {file}. In QGIS, use Plugins > Manage and Install Plugins > Install from ZIP."
        )
        return
    for found in qgis_install.profiles(profile):
        print(f"Installed in {qgis_install.install(found)}")
    print("Restart QGIS, and look for geospatreg in the Processing Toolbox.")


app.command("install", cls=Command)(command(install, rules.QGIS_INSTALL))
