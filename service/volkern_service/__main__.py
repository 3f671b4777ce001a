"""The `volkern` command."""

import gc


def main() -> None:
    # Imports and large batches make many objects and few cycles, so collecting often is waste.
    gc.set_threshold(200_000)
    from volkern_service.cli import app

    try:
        app(prog_name="volkern")
    finally:
        gc.freeze()  # spares the last collection


if __name__ == "__main__":
    main()
