/** Sizes as people spell them. Every unit is a power of 1024, and the result is whole bytes. */
import { InodefsError } from './errors.js';

export function parseSize(text: string): number {
  const [, digits, unit] = /^(\d+(?:\.\d+)?)(?:([kmgtp])(?:i?b)?|b)?$/i.exec(text) ?? [];
  const power = unit ? 'kmgtp'.indexOf(unit.toLowerCase()) + 1 : 0;
  const size = Math.floor(Number(digits) * 1024 ** power);
  if (!Number.isSafeInteger(size)) {
    throw new InodefsError('EINVAL', `${JSON.stringify(text)} is not a size; try 600M, 1.5G or 2GiB`);
  }
  return size;
}

export function formatSize(bytes: number): string {
  const units = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  let power = 0;
  while (power < units.length - 1 && bytes >= 1024 ** (power + 1)) power++;
  return `${Number((bytes / 1024 ** power).toFixed(2))} ${units[power]}`;
}

export const isWhole = (value: number, least: number, limit = 2 ** 53): boolean =>
  Number.isInteger(value) && value >= least && value < limit;
