/**
 * The system calls that Node lacks, on 64-bit Linux. koffi is optional and takes some 15 ms to load,
 * so it is loaded when a call is first asked for. Where it is missing, every call is `undefined`.
 */
import { createRequire } from 'node:module';

const DECLARATIONS = {
  fadvise: 'int posix_fadvise(int, int64_t, int64_t, int)',
  fallocate: 'int fallocate(int, int, int64_t, int64_t)',
  fcntl: 'int fcntl(int, int, void *)',
  fcntlNumber: 'int fcntl(int, int, long)',
  flock: 'int flock(int, int)',
  getXattr: 'int64_t lgetxattr(void *, void *, void *, size_t)',
  ioctl: 'int ioctl(int, unsigned long, void *)',
  linkAt: 'int linkat(int, void *, int, void *, int)',
  listXattrs: 'int64_t llistxattr(void *, void *, size_t)',
  lseek: 'int64_t lseek(int, int64_t, int)',
  syncFileRange: 'int sync_file_range(int, int64_t, int64_t, unsigned int)',
};

/** Returns the call's result, or its errno negated. */
type SystemCall = (...values: (number | Buffer)[]) => number;

interface Koffi {
  load(library: null): { func(declaration: string): SystemCall };
  errno(): number;
}

const bound = new Map<string, SystemCall | undefined>();

export function systemCall(name: keyof typeof DECLARATIONS): SystemCall | undefined {
  if (!bound.has(name)) bound.set(name, bind(DECLARATIONS[name]));
  return bound.get(name);
}

function bind(declaration: string): SystemCall | undefined {
  if (process.platform !== 'linux' || !process.arch.endsWith('64')) return undefined;
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    const call = koffi.load(null).func(declaration);
    return (...values) => {
      const result = Number(call(...values));
      return result < 0 ? -koffi.errno() : result;
    };
  } catch {
    return undefined;
  }
}
