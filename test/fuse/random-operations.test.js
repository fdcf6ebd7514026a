// Seeded sequences of operations give the same errors and the same tree as the host's filesystem.
import fs from 'node:fs';
import path from 'node:path';
import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import t from 'tap';
import { assertClean, mke2fs, scratch } from '../support/images.js';
import { foldDirectories } from '../support/special-directories.js';
import { TRANSPORTS, describeTree, errorCode, mount } from '../support/mounts.js';

// Few names, so that operations meet. Sizes cross the direct, indirect and double indirect ranges.
const name = fc.constantFrom('a', 'b', 'c', 'd', 'd/a', 'd/b', 'd/d', 'e', 'e/a', 'd/d/a', 'long'.repeat(60));
const offset = fc.oneof(fc.nat(5000), fc.nat(400_000));
const length = fc.oneof(fc.integer({ min: 1, max: 200 }), fc.integer({ min: 1, max: 70_000 }));
const step = (weight, kind, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(kind), ...args) });
const sequence = fc.array(
  fc.oneof(
    step(6, 'write', name, offset, length, fc.uint8Array({ minLength: 3, maxLength: 7 })),
    step(2, 'truncate', name, offset),
    step(2, 'mkdir', name),
    step(1, 'rmdir', name),
    step(2, 'unlink', name),
    step(3, 'rename', name, name),
    step(2, 'link', name, name),
    step(1, 'symlink', name, fc.integer({ min: 1, max: 20 })),
    step(1, 'chmod', name, fc.nat(0o77)),
  ),
  { minLength: 20, maxLength: 80, size: 'max' },
);

const operations = (root, at = (name) => path.join(root, name)) => ({
  write(name, position, length, pattern) {
    const descriptor = fs.openSync(at(name), fs.constants.O_WRONLY | fs.constants.O_CREAT);
    try {
      fs.writeSync(descriptor, Buffer.alloc(length, pattern), 0, length, position);
    } finally {
      fs.closeSync(descriptor);
    }
  },
  truncate: (name, size) => fs.truncateSync(at(name), size),
  mkdir: (name) => fs.mkdirSync(at(name)),
  rmdir: (name) => fs.rmdirSync(at(name)),
  unlink: (name) => fs.unlinkSync(at(name)),
  rename: (from, to) => fs.renameSync(at(from), at(to)),
  link: (from, to) => fs.linkSync(at(from), at(to)),
  symlink: (name, depth) => fs.symlinkSync(`${'missing/'.repeat(depth)}target`, at(name)),
  chmod: (name, bits) => fs.chmodSync(at(name), 0o700 | bits),
});

/** Spells every other name in capitals, if it exists: a new one must be stored as on the host. */
function inAnyCase(root) {
  let [turn, previous] = [0];
  return (name) => {
    // A rename from one spelling to another could change the stored one.
    if (name !== previous) turn++;
    previous = name;
    const capitals = path.join(root, name.toUpperCase());
    return turn % 2 && !errorCode(() => fs.lstatSync(capitals)) ? capitals : path.join(root, name);
  };
}

const CASES = [
  { type: 'ext4', blockSize: 4096, args: [] },
  { type: 'ext4', blockSize: 1024, args: ['--cache-entries', 32] },
  { type: 'ext2', blockSize: 1024, args: ['--cache-entries', 32] },
  { type: 'ext4', blockSize: 65_536, args: ['--cache-entries', 32] },
  { type: 'ext4', blockSize: 1024, args: [], features: 'casefold,encrypt' },
];

for (const transport of TRANSPORTS) {
  for (const [seed, { type, blockSize, args, features }] of CASES.entries()) {
    await t.test(
      `${[transport, features ?? type, blockSize, ...args].join(' ')}: agrees with the host`,
      async (t) => {
        const image = mke2fs(t, { type, blockSize, features, size: '256M', args: ['-E', 'root_owner'] });
        const folds = features?.includes('casefold');
        if (folds) foldDirectories(image, ['/']);
        const first = await mount(t, image, transport, args);
        const host = path.join(scratch(t), 'runs');
        const mounted = path.join(first.directory, 'runs');
        let runs = 0;

        const property = fc.property(sequence, (steps) => {
          const roots = [mounted, host].map((parent) => path.join(parent, `${runs}`));
          runs++;
          const [actual, expected] = roots.map((root) => {
            fs.mkdirSync(path.join(root, 'd'), { recursive: true });
            const calls = operations(root, folds && root === roots[0] ? inAnyCase(root) : undefined);
            const results = steps.map(([kind, ...args]) => errorCode(() => calls[kind](...args)));
            return { results, tree: describeTree(root) };
          });
          deepStrictEqual(actual, expected);
        });
        fc.assert(property, { seed, numRuns: folds ? 12 : 40, includeErrorInReport: true });
        await first.unmount();
        assertClean(t, image);

        // The kernel's caches answered many of the reads above; now only the image can.
        const second = await mount(t, image, transport, args);
        t.same(describeTree(path.join(second.directory, 'runs')), describeTree(host), 'and after a remount');
        await second.unmount();
        assertClean(t, image);
      },
    );
  }
}
