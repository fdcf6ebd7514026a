/** Modes, owners, and the user whom the session acts as. */
import { assertChangeable } from '../../core/attributes/inode-rules.js';
import type { AttributeChanges } from '../../core/files/status.js';
import { assertMayChange, changeAttributes } from '../../core/paths/permissions.js';
import { walk } from '../../core/paths/walk.js';
import type { Inode } from '../../layout/inodes/inode.js';
import { parseOwner } from '../accounts.js';
import { type Flags, RECURSIVE, type ShellCommand } from '../command.js';
import { Failure } from '../failure.js';
import { parseMode } from '../modes.js';
import type { Session } from '../session.js';

/** `-r` is a mode. */
const CAPITAL_RECURSIVE = { ...RECURSIVE, letter: 'R' };

/** A directory comes after its contents, to which its new mode may bar the way. No symlink is followed. */
function* treeOf({ volume }: Session, top: number): Generator<Inode> {
  if (volume.inode(top).isDirectory) {
    for (const { inode, leaving } of walk(volume, top, { leave: true })) {
      if (leaving || !inode.isDirectory) yield inode;
    }
  }
  yield volume.inode(top);
}

/** `changesFor` gives nothing for what is to be left alone. */
async function change(
  session: Session,
  top: Inode,
  { recursive }: Flags,
  changesFor: (inode: Inode) => AttributeChanges | undefined,
): Promise<void> {
  const { volume } = session;
  const assertAllowed: typeof changeAttributes = (_, inode, changes) => {
    assertMayChange(volume, inode, changes);
    assertChangeable(inode);
  };
  // A refusal must come before the first change.
  for (const step of recursive ? [assertAllowed, changeAttributes] : [changeAttributes]) {
    for (const inode of recursive ? treeOf(session, top.number) : [top]) {
      const changes = changesFor(inode);
      if (changes) step(volume, inode, changes);
      if (recursive) await session.pause();
    }
  }
}

export const ATTRIBUTE_COMMANDS: ShellCommand[] = [
  {
    name: 'chmod',
    operands: ['<mode>', '<path>'],
    repeats: 1,
    flags: [CAPITAL_RECURSIVE],
    dashedOperands: true,
    summary: 'set the mode, in octal or as in u+x,go-w',
    example: '755 /init',
    oneShot: 'write',
    run(session, [text, path], flags) {
      const top = session.find(path);
      const modeOf = parseMode(text);
      return change(session, top, flags, (inode) => (inode.isSymlink ? undefined : { mode: modeOf(inode) }));
    },
  },
  {
    name: 'chown',
    operands: ['<user:group>', '<path>'],
    repeats: 1,
    flags: [CAPITAL_RECURSIVE],
    dashedOperands: true,
    summary: "set the owner, the group or both, by number or by the image's names",
    example: '-R pi:pi /home/pi',
    oneShot: 'write',
    async run(session, [text, path], flags) {
      const { number } = session.find(path, 'FILE NOT FOUND', !flags.recursive);
      const owner = await parseOwner(session, text);
      await change(session, session.volume.inode(number), flags, () => owner);
    },
  },
  {
    name: 'login',
    operands: ['<user[:group]>'],
    summary: 'act as that user from now on; the group is theirs, or the same number, unless given',
    example: '1000:100',
    async run(session, [text]) {
      const { uid, gid } = await parseOwner(session, /^\d+$|:/.test(text) ? text : `${text}:`);
      if (uid === undefined) throw new Failure('INVALID ARGUMENT', `${text} names no user`);
      session.volume.caller = { uid, gid: gid ?? uid };
    },
  },
  {
    name: 'whoami',
    operands: [],
    summary: 'print the user and the group',
    example: '',
    prints: 'text',
    run: ({ output, volume }) => output.line(`${volume.caller.uid}:${volume.caller.gid}`),
  },
];
