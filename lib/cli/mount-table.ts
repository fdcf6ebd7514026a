/** Finds our mounts in the kernel's table. It works on a mount whose driver has died, too. */
import fs from 'node:fs';
import path from 'node:path';

export interface MountEntry {
  directory: string;
  image: string;
  readOnly: boolean;
}

/** The kernel writes white space, `#` and backslashes in octal. */
function unescapeField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

function canonical(directory: string): string {
  try {
    return fs.realpathSync(directory);
  } catch {
    // A dead mount cannot be examined, but its parent can.
    const absolute = path.resolve(directory);
    return path.join(canonical(path.dirname(absolute)), path.basename(absolute));
  }
}

/** The topmost mount on `directory`, if it is ours. */
export function findMount(directory: string): MountEntry | undefined {
  const wanted = canonical(directory);
  for (const line of fs.readFileSync('/proc/self/mountinfo', 'utf8').trimEnd().split('\n').reverse()) {
    const [, , , , mountPoint, ...rest] = line.split(' ').map(unescapeField);
    if (mountPoint !== wanted) continue;
    const [type, image, options] = rest.slice(rest.indexOf('-') + 1);
    if (type !== 'fuse.inodefs') return undefined;
    return { directory: wanted, image, readOnly: options.split(',').includes('ro') };
  }
  return undefined;
}
