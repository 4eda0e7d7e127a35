"""The bundled sample: real anatomy with simulated surgery. Its NOTICE.txt gives the credit."""

from pathlib import Path

SAMPLE = Path(__file__).resolve().parents[1] / "sample"
