/**
 * Mounts from a program. The driver is a process of its own, so the program may call into its
 * mount synchronously. FUSE is loaded only here, and only when asked for.
 */
import { readFileSync } from 'node:fs';
import { booleanArgument } from './arguments.js';
import { withImageErrors } from './errors.js';
import { atExit } from './exit.js';
import {
  growArgument,
  hostPathArgument,
  imageArguments,
  optional,
  textsArgument,
} from './image-arguments.js';
import type { Mount, MountOptions } from './types.js';

const POLL_MILLISECONDS = 10;
const EXIT_PATIENCE_MILLISECONDS = 60_000;

/** Resolves once `directory` is usable. Like a server, the mount keeps the program running. */
export function mount(image: string | URL, directory: string | URL, options?: MountOptions): Promise<Mount> {
  return withImageErrors(() => mountChecked(image, directory, options));
}

async function mountChecked(source: unknown, target: unknown, given: unknown): Promise<Mount> {
  const [image, directory] = [hostPathArgument(source, 'image'), hostPathArgument(target, 'directory')];
  const { options, location, warn } = imageArguments(given, ['readOnly', 'edit', 'grow', 'options']);
  const words = optional(options, 'options', textsArgument) ?? [];
  const grow = optional(options, 'grow', growArgument);
  if (booleanArgument(options.edit, 'edit')) words.push('edit');
  if (booleanArgument(options.readOnly, 'readOnly')) words.push('ro');
  const { allowLinkedFiles, ...numbers } = location;
  if (allowLinkedFiles) words.push('allow_linked_files');
  for (const [name, value] of Object.entries(numbers))
    if (value !== undefined) words.push(`${name}=${value}`);

  const { mountImage } = await import('../mount/mount.js');
  const { parseMountOptions } = await import('../mount/options.js');
  const driver = await mountImage({ image, directory, grow, options: parseMountOptions(words) }, warn);
  const cancelExitHook = atExit(() => stopAndWait(driver.pid, directory));
  const closed = withImageErrors(() => driver.closed.finally(cancelExitHook));
  function unmount(): Promise<void> {
    driver.unmount().catch(() => undefined); // `closed` reports it.
    return closed;
  }
  return { closed, unmount, [Symbol.asyncDispose]: unmount };
}

/** The driver would unmount by itself, but whatever runs after the program must find the image finished. */
function stopAndWait(pid: number, directory: string): void {
  const sleeper = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  if (exitStatus(pid) === undefined) process.kill(pid, 'SIGTERM');
  for (let waited = 0; exitStatus(pid) === undefined; waited += POLL_MILLISECONDS) {
    if (waited > EXIT_PATIENCE_MILLISECONDS) throw new Error(`${directory} is still being unmounted`);
    Atomics.wait(sleeper, 0, 0, POLL_MILLISECONDS);
  }
  if (exitStatus(pid) !== 0)
    throw new Error(`the driver of ${directory} failed; its last changes may be lost`);
}

/** Undefined while the child runs. With the event loop stopped, one that ends stays as a zombie. */
function exitStatus(pid: number): number | undefined {
  try {
    const line = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
    return fields[0] === 'Z' ? Number(fields.at(-1)) : undefined;
  } catch {
    return 0;
  }
}
