import sys

from website.build import build_site
from website.pages import ROOT, BrokenManual

try:
    home = build_site(ROOT / "site")
except BrokenManual as error:
    sys.exit(str(error))
print(f"Open {home} in a browser.")
