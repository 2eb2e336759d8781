"""Drops root privileges."""

import os
import pwd
import sys

import msgspec

from ...events import InputError


def account(user: str) -> pwd.struct_passwd:
    try:
        return pwd.getpwuid(int(user)) if user.isdecimal() else pwd.getpwnam(user)
    except (KeyError, ValueError, OverflowError):
        raise InputError(f"there is no user {user!r}. Make one with: useradd --system NAME") from None


def become(user: pwd.struct_passwd) -> None:
    """Switch permanently to `user`, with only that user's groups."""
    if os.getresuid() == (user.pw_uid,) * 3:
        return
    try:
        os.initgroups(user.pw_name, user.pw_gid)
        os.setresgid(user.pw_gid, user.pw_gid, user.pw_gid)
        os.setresuid(user.pw_uid, user.pw_uid, user.pw_uid)
    except OSError as error:
        raise InputError(
            f"cannot become {user.pw_name}: {error.strerror}. Start as root, or leave out --user"
        ) from None
    os.environ.update(HOME=user.pw_dir, USER=user.pw_name, LOGNAME=user.pw_name)
    # Modules are imported late, some of them days from now.
    for path in (os.__file__, msgspec.__file__, __file__):
        if not os.access(path, os.R_OK):
            raise InputError(
                f"{user.pw_name} cannot read {os.path.dirname(path)}, which {sys.executable} needs. "
                "Install cachetap where that user can read it, such as /opt/cachetap"
            )
