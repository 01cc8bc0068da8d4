"""Tell a picture that lyapmap or matplotlib wrote from a file that somebody else made, or has edited since."""

import re
from pathlib import Path

from PIL import Image

SOFTWARE = "lyapmap"
_HEAD = 4096  # bytes
_PDF_OF_MATPLOTLIB = b"%PDF-1.4\n%\xac\xdc \xab\xba\n"
_EDITORS_OF_SVG = re.compile(rb"inkscape|sodipodi|Illustrator|serif:|boxy-svg")
_TIFF_SOFTWARE = 305
# Up to 0.2.0 a picture of bare pixels had no signature, but always the colours for extinct, diverged and pending.
_UNSIGNED = bytes.fromhex("4a3521 a9a9a9 e4dcf1")


def is_our_picture(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith(_PDF_OF_MATPLOTLIB):  # a viewer appends its notes after the end of the file
        content = path.read_bytes()
        return len(re.findall(rb"/Type\s*/Page\b", content)) == content.count(b"%%EOF") == 1
    if head.startswith(b"%!PS"):
        return b"%%Creator: Matplotlib" in head
    if b"<svg" in head:
        return b"Matplotlib v" in head and not _EDITORS_OF_SVG.search(head)
    return not head or _is_our_image(path)


def _is_our_image(path: Path) -> bool:
    largest, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # only the header is read
    try:
        with Image.open(path, formats=["PNG", "TIFF"]) as image:
            if image.format == "PNG":
                palette = bytes(getattr(image.palette, "palette", b""))
                return str(image.info.get("Software", "")).startswith(("Matplotlib", SOFTWARE)) or _UNSIGNED in palette
            # Matplotlib does not sign a TIFF, as scanners and editors do.
            is_plain = _TIFF_SOFTWARE not in image.getexif() and not getattr(image, "is_animated", False)
            return is_plain and image.mode == "RGBA" and image.info.get("compression") == "tiff_lzw"
    except (OSError, ValueError, SyntaxError):
        return False
    finally:
        Image.MAX_IMAGE_PIXELS = largest
