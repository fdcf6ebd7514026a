/** What Linux tells every user about its block devices. Here a device goes by its numbers, such as `7:0`. */
import fs from 'node:fs';
import { basename } from 'node:path';
import { readMountTable } from '../../host/mount-table.js';

const BY_NUMBER = '/sys/dev/block';
/** Has a directory for each device that ext4 has mounted, in whichever namespace. */
const EXT4_MOUNTS = '/proc/fs/ext4';
const SECTOR = 512;

export function splitDeviceNumber(number: bigint): { major: number; minor: number } {
  return {
    major: Number((number >> 8n) & 0xfffn),
    minor: Number((number & 0xffn) | ((number >> 12n) & 0xfff00n)),
  };
}

export function deviceNumbered(number: bigint): string {
  const { major, minor } = splitDeviceNumber(number);
  return `${major}:${minor}`;
}

/** Undefined where there is no such file, as when its device has just gone. */
function readLine(path: string): string | undefined {
  try {
    return fs.readFileSync(path, 'latin1').slice(0, -1);
  } catch {
    return undefined;
  }
}

const namesIn = (directory: string): string[] => (fs.existsSync(directory) ? fs.readdirSync(directory) : []);

/** One character a byte. */
export const attributeOf = (device: string, name: string): string | undefined =>
  readLine(`${BY_NUMBER}/${device}/${name}`);

export const blockDevices = (): string[] => namesIn(BY_NUMBER);
export const sizeOf = (device: string): number => Number(attributeOf(device, 'size')) * SECTOR;
export const isWriteProtected = (device: string): boolean => attributeOf(device, 'ro') === '1';

export const nodeOf = (device: string): string =>
  `/dev/${/^DEVNAME=(.*)$/m.exec(attributeOf(device, 'uevent') ?? '')?.[1] ?? `block/${device}`}`;

/** Where a partition lies. Undefined for any other device. */
export function placeOnDisk(device: string): { disk: string; start: number } | undefined {
  const start = attributeOf(device, 'start');
  const disk = start && attributeOf(device, '../dev');
  return disk ? { disk, start: Number(start) * SECTOR } : undefined;
}

/** Each mounted block device, and whether it is mounted for writing. */
export function mountedDevices(): Map<string, boolean> {
  const mounted = new Map<string, boolean>();
  const table = fs.existsSync('/proc/self/mountinfo') ? readMountTable() : [];
  for (const device of blockDevices()) {
    const options = readLine(`${EXT4_MOUNTS}/${basename(nodeOf(device))}/options`);
    const entry = table.find((mount) => mount.device === device);
    if (entry || options) mounted.set(device, entry ? !entry.readOnly : /^rw$/m.test(options!));
  }
  return mounted;
}
