"""The one exception that means "the input is wrong", as opposed to "the program is"."""


class InputError(Exception):
    """A mistake that the user can mend. Its one-line text names the file or flag and the remedy."""
