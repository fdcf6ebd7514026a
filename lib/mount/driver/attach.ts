/** Mounts a new descriptor on /dev/fuse: by the system call where we may, and else through fusermount3. */
import fs from 'node:fs';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { FILESYSTEM_NAME } from '../../host/mount-table.js';
import { mountThroughHelper } from '../fusermount.js';
import { addressOf, demandSystemCall, WORD_SIZE } from '../../host/system-calls.js';
import { MAX_TRANSFER } from '../../fuse/kernel/protocol.js';
import { formatForHelper, type KernelOptions } from '../options.js';
import { FUSE_DEVICE, mountRefusal } from '../requirements.js';

/** The options that mount(2) takes as bits. The rest go to FUSE as text. */
const MOUNT_FLAG: Record<string, number | undefined> = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  sync: 16,
  dirsync: 128,
  noatime: 1024,
  rw: 0,
  suid: 0,
  dev: 0,
  exec: 0,
};
const UNIX_DOMAIN = 1;
const STREAM_CLOSED_ON_EXEC = 0o2000001;
const RECEIVE_CLOSED_ON_EXEC = 0x40000000;

/** Returns the descriptor. */
export function attach(directory: string, options: KernelOptions): number {
  options = { ...options, words: [...options.words, `max_read=${MAX_TRANSFER}`] };
  return mountDirectly(directory, options) ?? askHelper(directory, options);
}

function mountDirectly(directory: string, { source, words }: KernelOptions): number | undefined {
  const descriptor = fs.openSync(FUSE_DEVICE, 'r+');
  const flags = words.reduce((all, word) => all | (MOUNT_FLAG[word] ?? 0), 0);
  const data = [
    `fd=${descriptor},rootmode=40000,user_id=${process.getuid!()},group_id=${process.getgid!()}`,
    ...words.filter((word) => MOUNT_FLAG[word] === undefined),
  ];
  const errno = -demandSystemCall('mount')(
    source,
    directory,
    `fuse.${FILESYSTEM_NAME}`,
    flags,
    data.join(','),
  );
  if (errno === 0) return descriptor;
  fs.closeSync(descriptor);
  if (errno === constants.errno.EPERM || errno === constants.errno.EACCES) return undefined;
  throw mountRefusal(directory, getSystemErrorMap().get(-errno)?.[1]);
}

function askHelper(directory: string, options: KernelOptions): number {
  const pair = new Int32Array(2);
  if (demandSystemCall('socketPair')(UNIX_DOMAIN, STREAM_CLOSED_ON_EXEC, 0, pair) < 0)
    throw mountRefusal(directory, 'no socket can be made for fusermount3');
  const [ours, theirs] = pair;
  try {
    try {
      mountThroughHelper(directory, formatForHelper(options), theirs);
    } finally {
      demandSystemCall('close')(theirs);
    }
    const descriptor = receiveDescriptor(ours);
    if (descriptor === undefined) throw mountRefusal(directory, 'fusermount3 handed over no descriptor');
    return descriptor;
  } finally {
    demandSystemCall('close')(ours);
  }
}

/** It comes with one byte of data, after a header of one word and two integers. */
function receiveDescriptor(socket: number): number | undefined {
  const words = (...values: (bigint | number)[]): Buffer => {
    const bytes = Buffer.alloc(values.length * WORD_SIZE + 8);
    values.forEach((value, index) => bytes.writeBigUInt64LE(BigInt(value), index * WORD_SIZE));
    return bytes;
  };
  const [data, control] = [Buffer.alloc(1), Buffer.alloc(2 * WORD_SIZE + 8)];
  const vector = words(addressOf(data), data.length);
  const header = words(0, 0, addressOf(vector), 1, addressOf(control), control.length, 0);
  const received = demandSystemCall('receiveMessage')(socket, header, RECEIVE_CLOSED_ON_EXEC);
  // Naming the buffers here keeps them from being collected while only their addresses are in use.
  const complete = received === data.length && vector.length > 0 && control.readUInt32LE(0) > 0;
  return complete ? control.readInt32LE(WORD_SIZE + 8) : undefined;
}
