/** Users and groups by number, or by name from the image's own files. The host's mean nothing there. */
import { readFile } from '../core/files/file.js';
import { NO_ID } from '../layout/inodes/inode.js';
import { Failure, failureOf } from './failure.js';
import { readLines } from './input/lines.js';
import type { Session } from './session.js';

const DATABASES = { user: '/etc/passwd', group: '/etc/group' };
/** After the name and the password. */
const FIELD = { id: 2, loginGroup: 3 };
const PIECE_SIZE = 65_536;

const isId = (text: string): boolean => /^\d+$/.test(text) && Number(text) < NO_ID;

async function* contentsOf(session: Session, path: string): AsyncGenerator<Buffer> {
  const { number, size, isFile } = session.find(path);
  if (!isFile) throw new Failure('INVALID ARGUMENT', `${path} is not a file`);
  for (let position = 0; position < size; position += PIECE_SIZE) {
    const piece = Buffer.allocUnsafe(Math.min(PIECE_SIZE, size - position));
    readFile(session.volume, number, piece, position);
    yield piece;
    await session.pause();
  }
}

/** The first line with that name counts, as in the C library. */
async function lookUp(session: Session, kind: keyof typeof DATABASES, name: string, field: number) {
  const path = DATABASES[kind];
  let reason = `the image's ${path} does not list it`;
  let number = 0;
  try {
    for await (const line of readLines(contentsOf(session, path), path)) {
      number++;
      const fields = line.split(':').map((text) => text.trim());
      if (fields[0] !== name || name.startsWith('#')) continue;
      if (isId(fields[field] ?? '')) return Number(fields[field]);
      reason = `line ${number} of the image's ${path} has no valid id`;
      break;
    }
  } catch (error) {
    if (failureOf(error).word !== 'FILE NOT FOUND') throw error;
    reason = `the image has no ${path}`;
  }
  throw new Failure('INVALID ARGUMENT', `cannot find the ${kind} ${name}: ${reason}; give a number`);
}

async function idOf(session: Session, kind: keyof typeof DATABASES, text: string) {
  if (text === '') return undefined;
  if (!/^\d+$/.test(text)) return lookUp(session, kind, text, FIELD.id);
  if (isId(text)) return Number(text);
  throw new Failure('INVALID ARGUMENT', `${text} is too large for an id`);
}

/** `USER`, `USER:GROUP`, `:GROUP`, or `NAME:` for a user with their login group. */
export async function parseOwner(session: Session, text: string): Promise<{ uid?: number; gid?: number }> {
  if (!/^[^:]*:?[^:]*$/.test(text) || /^(|\d*:)$/.test(text)) {
    throw new Failure('INVALID ARGUMENT', `${text} is not USER:GROUP; try pi:users or 1000:1000`);
  }
  const [user, group = ''] = text.split(':');
  const uid = await idOf(session, 'user', user);
  const gid = text.endsWith(':')
    ? await lookUp(session, 'user', user, FIELD.loginGroup)
    : await idOf(session, 'group', group);
  return { uid, gid };
}
