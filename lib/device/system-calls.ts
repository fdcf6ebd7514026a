/**
 * The system calls that Node lacks. koffi is optional and loaded on first use, so a call is
 * `undefined` where koffi is missing. Each call returns 0 or an errno number.
 */
import { createRequire } from 'node:module';

interface Koffi {
  load(library: null): { func(declaration: string): (...values: number[]) => number };
  errno(): number;
}

export function systemCall(declaration: string): ((...values: number[]) => number) | undefined {
  let koffi: Koffi;
  try {
    koffi = createRequire(import.meta.url)('koffi') as Koffi;
  } catch {
    return undefined;
  }
  const call = koffi.load(null).func(declaration);
  return (...values) => (call(...values) === 0 ? 0 : koffi.errno());
}
