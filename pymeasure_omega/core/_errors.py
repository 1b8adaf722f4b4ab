"""What users are told when something is wrong."""


class OmegaError(ValueError):
    """A fault that the user can mend. The message names the cause and the cure."""


class OmegaWarning(UserWarning):
    """Something about the data or the request that the user should know."""
