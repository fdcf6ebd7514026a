/** Loads fuse-native and corrects its faults. This leans on the internals of the pinned 2.2.6. */
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { InodefsError } from '../../errors.js';
import type { NativeOperations } from './operations.js';

type Done = (error: Error | null) => void;
type Signal = (status: unknown, lent: ArrayBufferLike) => void;
type RawHandler = (record: Buffer, ...values: unknown[]) => void;

interface Fuse {
  _thread: Buffer;
  _handlers: RawHandler[];
  _fuseOptions(): string;
  _op_utimens(signal: unknown, path: string): void;
  _op_getxattr(signal: Signal, path: string, name: string, target: Buffer): void;
  _op_listxattr(signal: Signal, path: string, target: Buffer): void;
  mount(done: Done): void;
  unmount(done: Done): void;
}

export interface FuseClass {
  new (directory: string, operations: NativeOperations, options: { timeout: false }): Fuse;
  unmount(directory: string, done: Done): void;
}

/** Milliseconds, in the 64-bit request record. The binding's own arguments give atime twice. */
const RECORD_ATIME = 104;
const RECORD_MTIME = 112;

/** Native threads use an instance's buffers even after the unmount, so none may be collected. */
const instances: Fuse[] = [];

/** Undefined if the mount is refused. `release` lets the process exit. Unmounting the directory is the caller's job. */
export async function attachNative(
  directory: string,
  options: string,
  operations: NativeOperations,
): Promise<{ threadRecord: Buffer; release: () => Promise<void> } | undefined> {
  const fuse = new (loadNative())(directory, operations, { timeout: false });
  instances.push(fuse);
  const covering = readdirSync(directory).length > 0 ? ',nonempty' : '';
  // The kernel takes each name of a hard link for a file of its own, so it must not cache attributes.
  fuse._fuseOptions = () => `-o${options}${covering},use_ino,big_writes,attr_timeout=0`;

  let record: Buffer;
  fuse._handlers.forEach((handler, opcode) => {
    fuse._handlers[opcode] = (current, ...values) => handler((record = current), ...values);
  });
  const time = (offset: number): number => Number(record.readBigInt64LE(offset));
  fuse._op_utimens = (signal, path) =>
    operations['utimens']?.(path, time(RECORD_ATIME), time(RECORD_MTIME), signal);
  // The originals overrun a buffer that is too small.
  fuse._op_getxattr = (signal, path, name, target) =>
    operations['getxattr']?.(path, name, target, (status: unknown) => signal(status, target.buffer));
  fuse._op_listxattr = (signal, path, target) =>
    operations['listxattr']?.(path, target, (status: unknown) => signal(status, target.buffer));

  try {
    await promisify(fuse.mount.bind(fuse))();
  } catch {
    return undefined;
  }
  return { threadRecord: fuse._thread, release: promisify(fuse.unmount.bind(fuse)) };
}

/** Throws ENOSYS where this transport cannot run. */
export function loadNative(): FuseClass {
  try {
    if (process.arch !== 'x64') throw new Error('not x86-64');
    const Fuse = createRequire(import.meta.url)('fuse-native') as FuseClass;
    // The original passes the path through a shell.
    Fuse.unmount = (_directory, done) => done(null);
    return Fuse;
  } catch (error) {
    const [reason] = (error as Error).message.split('\n');
    throw new InodefsError(
      'ENOSYS',
      `the fuse-native transport needs the npm package fuse-native and the system package libfuse2 (${reason})`,
    );
  }
}
