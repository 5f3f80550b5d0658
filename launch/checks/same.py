"""python same.py A.h5 B.h5   Fails unless two results, or two studies, hold the same answer."""

import sys

import h5py

RESULT = ("field", "history/error")
STUDY = ("best/field", "trials/seed", "trials/iterations", "trials/error", "trials/success")


def main(first, second):
    with h5py.File(first) as one, h5py.File(second) as other:
        for name in STUDY if "trials" in one else RESULT:
            if one[name][()].tobytes() != other[name][()].tobytes():
                sys.exit(f"{name} differs between {first} and {second}")


if __name__ == "__main__":
    main(*sys.argv[1:])
