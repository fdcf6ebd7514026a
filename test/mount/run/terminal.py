# Types into bash on a pseudo-terminal. It prints the screen only if something expected fails to appear.
import os, pty, re, select, sys

shell, terminal = pty.fork()
if shell == 0:
    os.execvpe('bash', ['bash', '--norc', '--noediting'], {**os.environ, 'PS1': 'outer> '})
screen, seen = '', 0


def type(keys, expected):
    global screen, seen
    os.write(terminal, keys.encode())
    while not (found := re.compile(expected, re.S).search(screen, seen)):
        if not select.select([terminal], [], [], 40)[0]:
            sys.exit(f'expected {expected!r} after {keys!r} in\n{screen}')
        screen += os.read(terminal, 4096).decode()
    seen = found.end()


type('', 'outer> ')

# A plain command is a job of the outer shell.
type('inodefs run img -- sed s/^/got-/\none\n', 'got-one')
type('\x1a', 'Stopped.*outer> ')
type('fg\ntwo\n', 'got-two')
type('\x03', 'outer> ')
type('echo status $?\n', 'status 130.*outer> ')

# An inner shell has jobs of its own, and a script that called it gets the terminal back.
type("sh -c 'PS1=in\"ner> \" inodefs run img --chroot; echo status $?; sed s/^/after-/\\;q'\n", 'inner> ')
type('cat -n\nthree\n', r'1\sthree')
type('\x1a', 'Stopped.*inner> ')
type('fg\nfour\n', r'2\sfour')
type('\x03', 'inner> ')
type('exit 5\n', r'exit 5\s+status 5')
type('five\n', 'after-five.*outer> ')

# In the background, a shell waits for its turn.
type('set -b; SHELL=/bin/sh PS1=in"ner> " inodefs run img &\n', 'Stopped')
type('fg\n', r'\ninner> ')
type('kill -STOP $$; echo woken $?\n', 'woken 0.*inner> ')
type('exit\n', 'outer> ')

os.write(terminal, b'exit\n')
os.waitpid(shell, 0)
