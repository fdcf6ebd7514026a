import fs from 'node:fs';
import t from 'tap';
import { INODEFS } from '../support/commands.js';
import { assertClean, attempt, run } from '../support/images.js';
import { workspace } from './support.js';

/** "disk.img" holds a chain of directories. Commands get a stack so small that recursion would show. */
function deepImage(t, name, depth) {
  const { at, cwd, image } = workspace(t, { file: 'bottom' });
  const inodefs = (...args) => attempt(process.execPath, ['--stack-size=120', INODEFS, ...args], { cwd });
  const succeeds = (...args) => t.has(inodefs(...args), { status: 0, stderr: '' }, args.join(' '));
  run('tar', ['-cf', 'in.tar', '--transform', `s,^,d/${`${name}/`.repeat(depth)},`, 'file'], { cwd });
  succeeds('mkfs', 'disk.img', '32M', '--inodes', 4 * depth, '--block-size', 1024, '--from', 'in.tar');
  return { at, cwd, image, inodefs, succeeds };
}

t.test(
  'a tree too deep for the host is copied within the image, and refused whole on the way out',
  async (t) => {
    const { at, cwd, image, inodefs, succeeds } = deepImage(t, 'further', 600);
    fs.rmSync(at('in.tar'));
    t.match(inodefs('outcp', 'disk.img', '-r', '/d', 'out'), {
      status: 1,
      stderr: /^inodefs: NAME TOO LONG: .{1,200}\n$/,
    });
    t.same(fs.readdirSync(cwd).sort(), ['disk.img', 'file'], 'nothing is left');
    succeeds('cp', 'disk.img', '-r', '/d', '/copy');
    succeeds('cp', 'disk.img', '-r', '/d/.', '/copy');
    t.equal(inodefs('cat', 'disk.img', `/copy/${'further/'.repeat(600)}file`).stdout, 'bottom');
    succeeds('rm', 'disk.img', '-r', '/d');
    for (const command of ['tree', 'export']) succeeds(command, 'disk.img');
    succeeds('resize', 'disk.img', '16M');
    assertClean(t, image);
  },
);

t.test('a deep tree goes out to the host, and comes back', async (t) => {
  const { image, inodefs, succeeds } = deepImage(t, 'd', 400);
  succeeds('outcp', 'disk.img', '-r', '/d', 'out');
  succeeds('incp', 'disk.img', '-r', 'out', '/');
  succeeds('mkfs', 'other.img', '--from', 'out');
  t.equal(inodefs('cat', 'disk.img', `/out/${'d/'.repeat(400)}file`).stdout, 'bottom');
  assertClean(t, image);
});
