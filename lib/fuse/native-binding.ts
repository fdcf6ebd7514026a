/** Loads fuse-native and corrects its faults. This leans on the internals of the pinned 2.2.6. */
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { InodefsError, UnsupportedError } from '../errors.js';
import type { NativeOperations } from './native-operations.js';

type Done = (error: Error | null) => void;
type RawHandler = (record: Buffer, ...values: unknown[]) => void;

interface Fuse {
  _handlers: RawHandler[];
  _fuseOptions(): string;
  _op_utimens(signal: unknown, path: string): void;
  mount(done: Done): void;
  unmount(done: Done): void;
}

interface FuseClass {
  new (directory: string, operations: NativeOperations, options: { timeout: false }): Fuse;
  unmount(directory: string, done: Done): void;
}

/** Milliseconds, in the 64-bit request record. The binding's own arguments give atime twice. */
const RECORD_ATIME = 104;
const RECORD_MTIME = 112;

/** Native threads use an instance's buffers even after the unmount, so none may be collected. */
const instances: Fuse[] = [];

/** Resolves to a function that lets the process exit. Unmounting the directory is the caller's job. */
export async function attachNative(
  directory: string,
  options: string,
  operations: NativeOperations,
): Promise<() => Promise<void>> {
  const fuse = new (load())(directory, operations, { timeout: false });
  instances.push(fuse);
  // The kernel takes each name of a hard link for a file of its own, so it must not cache attributes.
  fuse._fuseOptions = () => `-o${options},use_ino,big_writes,attr_timeout=0,auto_cache`;

  let record: Buffer;
  fuse._handlers.forEach((handler, opcode) => {
    fuse._handlers[opcode] = (current, ...values) => handler((record = current), ...values);
  });
  const time = (offset: number): number => Number(record.readBigInt64LE(offset));
  fuse._op_utimens = (signal, path) =>
    operations['utimens']?.(path, time(RECORD_ATIME), time(RECORD_MTIME), signal);

  try {
    await promisify(fuse.mount.bind(fuse))();
  } catch (error) {
    throw new InodefsError('EIO', `fuse-native cannot mount ${directory}: ${(error as Error).message}`);
  }
  return promisify(fuse.unmount.bind(fuse));
}

function load(): FuseClass {
  if (process.arch !== 'x64') throw new UnsupportedError('the fuse-native transport needs x86-64');
  try {
    const Fuse = createRequire(import.meta.url)('fuse-native') as FuseClass;
    // The original passes the path through a shell.
    Fuse.unmount = (_directory, done) => done(null);
    return Fuse;
  } catch (error) {
    throw new InodefsError('ENOSYS', `cannot load fuse-native: ${(error as Error).message.split('\n')[0]}`);
  }
}
