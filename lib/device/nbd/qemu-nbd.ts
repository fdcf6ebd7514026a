/**
 * Has qemu-nbd serve a virtual disk that we have opened and locked. It inherits that descriptor, and
 * with it our locks, so the file stays claimed until both of us have ended, however we end.
 */
import fs from 'node:fs';
import path from 'node:path';
import { InodefsError, UnsupportedError } from '../../errors.js';
import { demandSystemCall } from '../../host/system-calls.js';
import type { Device } from '../device.js';
import { markAsServed } from '../locks/departing-server.js';
import { Connection } from './connection.js';
import { loadLibnbd } from './libnbd.js';
import { NbdDevice } from './nbd-device.js';

const PACKAGES = { 'qemu-nbd': 'qemu-utils', setsid: 'util-linux', setpriv: 'util-linux' };
const SET_DESCRIPTOR_FLAGS = 2;
const CLOSE_ON_EXEC = 1;
const SOCKET_ADDRESS = { path: 2, size: 110 };
/** Its arguments are our process, a descriptor for complaints, and the command. */
const LAUNCH =
  '[ "$PPID" = "$1" ] && cd / && log=$2 && shift 2 && exec "$@" </dev/null >/dev/null 2>"/proc/self/fd/$log"';

export interface Serving {
  /** QEMU's name for the format. It is never left to guess. */
  readonly driver: string;
  /** Whether the image is to be opened together with the files that it names. */
  readonly followsLinks: boolean;
}

function findProgram(name: keyof typeof PACKAGES): string {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(path.delimiter);
  const found = folders.map((folder) => path.resolve(folder, name)).find((file) => fs.existsSync(file));
  if (found) return found;
  throw new UnsupportedError(`virtual disks need ${name}; install the ${PACKAGES[name]} package`);
}

/**
 * A session of its own keeps the terminal's Ctrl-C from the server, which must outlast our last flush.
 * Left alone it ends with its connection; the signal is for our dying before there is one.
 */
function launcher(): string[] {
  return [
    findProgram('setsid'),
    findProgram('setpriv'),
    '--pdeathsig',
    'TERM',
    '/bin/sh',
    '-c',
    LAUNCH,
    'sh',
  ];
}

/** Throws what is missing, with the package that has it. */
export function assertCanServe(): void {
  loadLibnbd();
  findProgram('qemu-nbd');
  launcher();
}

/** Once this has returned, the device owns `file`. */
export function serve(file: Device, serving: Serving): Device {
  assertCanServe();
  const { descriptor } = file.host!;
  const unmark = markAsServed(descriptor);
  const connection = new Connection();
  const log = demandSystemCall('memoryFile')('qemu-nbd', 0);
  try {
    const command = [...launcher(), `${process.pid}`, `${log}`, ...commandFor(file, serving)];
    inheriting(descriptor, () => connection.connect(command));
    removeSocketFile(connection.socket);
    const disk = connection.negotiate(Infinity)!;
    // QEMU's other drivers have no holes to punch, and would store the zeros.
    const canPunchHoles = disk.canPunchHoles && serving.driver === 'qcow2';
    return new NbdDevice(file.name, connection, { ...disk, canPunchHoles }, () => {
      unmark();
      file.close();
    });
  } catch (error) {
    connection.close();
    unmark();
    const reason = complaintIn(log, file.name) || (error as Error).message;
    const mayDiffer = serving.driver === 'vhdx' && reason.endsWith('not supported');
    const hint = mayDiffer ? '; if it is a differencing disk, merge it with its parent first' : '';
    throw new InodefsError('EINVAL', `qemu-nbd cannot open ${file.name}: ${reason}${hint}`);
  } finally {
    if (log >= 0) fs.closeSync(log);
  }
}

/** The name travels as a JSON string, so that QEMU can take no part of it for a protocol or an option. */
function commandFor({ host, readOnly }: Device, { driver, followsLinks }: Serving): string[] {
  const link = `/proc/self/fd/${host!.descriptor}`;
  const file = {
    driver: fs.fstatSync(host!.descriptor).isFile() ? 'file' : 'host_device',
    // The names in an image are relative to where it is.
    filename: followsLinks ? fs.readlinkSync(link) : link,
    locking: 'off',
  };
  const backing = followsLinks || !['qcow2', 'vmdk'].includes(driver) ? undefined : null;
  return [
    findProgram('qemu-nbd'),
    `--format=${driver}`,
    '--cache=writeback',
    readOnly ? '--read-only' : '--discard=unmap',
    `json:${JSON.stringify({ file, backing })}`,
  ];
}

function inheriting(descriptor: number, start: () => void): void {
  const fcntl = demandSystemCall('fcntlNumber');
  fcntl(descriptor, SET_DESCRIPTOR_FLAGS, 0);
  try {
    start();
  } finally {
    fcntl(descriptor, SET_DESCRIPTOR_FLAGS, CLOSE_ON_EXEC);
  }
}

/** libnbd would remove it, and its directory, only on closing, which a killed process never does. */
function removeSocketFile(socket: number): void {
  const address = Buffer.alloc(SOCKET_ADDRESS.size + 1);
  if (demandSystemCall('peerName')(socket, address, Uint32Array.of(SOCKET_ADDRESS.size)) < 0) return;
  const file = address.toString('utf8', SOCKET_ADDRESS.path, address.indexOf(0, SOCKET_ADDRESS.path));
  fs.unlinkSync(file);
  fs.rmdirSync(path.dirname(file));
}

/** In one line, and with the name that the user knows. */
function complaintIn(log: number, name: string): string {
  if (log < 0) return '';
  return fs
    .readFileSync(log, 'utf8')
    .replace(/^qemu-nbd: (Failed to blk_new_open 'json:.*?\}': )?/gm, '')
    .replace(/\/proc\/self\/fd\/\d+/g, () => name)
    .trim()
    .replace(/\s*\n\s*/g, ' ');
}
