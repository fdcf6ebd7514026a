// Sessions of the shell, through the real binary.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { INODEFS } from '../support/commands.js';
import { attempt, scratch } from '../support/images.js';

/** A scratch directory with the given files, in which commands run on "disk.img". */
export function workspace(t, files = {}) {
  const cwd = scratch(t);
  const at = (name) => path.join(cwd, name);
  for (const [name, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), contents);
  }
  const inodefs = (args, options) => attempt(INODEFS, args, { cwd, ...options });

  /** Each step is a line and then the lines that it prints, as strings or patterns. */
  function converse(steps, ...args) {
    const input = steps.map(([line]) => `${line}\n`).join('');
    const result = inodefs(['shell', 'disk.img', ...args], { input });
    const printed = result.stdout.split('\n');
    for (const [line, ...expected] of steps) {
      const found = printed.splice(0, expected.length);
      const wanted = expected.map((item, index) => (item.test?.(found[index]) ? found[index] : String(item)));
      if (!t.same(found, wanted, line.slice(0, 80))) throw new Error(result.stderr);
    }
    t.equal(printed.join(''), '', 'and nothing more is printed');
    return result;
  }

  return { cwd, at, image: at('disk.img'), inodefs, converse };
}

/** A process that is talked to while it runs. */
export function start(t, program, args, options) {
  const child = spawn(program, args, options);
  const exited = once(child, 'close');
  t.teardown(() => child.kill('SIGKILL'));
  child.stdin.on('error', () => undefined);
  let unread = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (unread += text));

  /** Returns the output up to and with `text`. */
  async function expect(text) {
    await until(
      () => unread.includes(text),
      () => `${JSON.stringify(text)} in ${JSON.stringify(unread)}`,
    );
    const seen = unread.slice(0, unread.indexOf(text) + text.length);
    unread = unread.slice(seen.length);
    return seen;
  }

  function send(input, text) {
    child.stdin.write(input);
    return expect(text);
  }

  return { child, exited, expect, send };
}

export async function until(holds, describe = () => holds) {
  for (const deadline = Date.now() + 60_000; !holds();) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${describe()}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}
