// A real tree survives the trip between our driver and the kernel's, in both directions.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { GEOMETRIES, assertClean, mke2fs, run, scratch } from '../support/images.js';
import {
  TRANSPORTS,
  describeTree,
  loopDevice,
  mkfs,
  mount,
  mountWithKernel,
  runAsRoot,
  timeStep,
} from '../support/mounts.js';

const npm = path.dirname(path.dirname(fs.realpathSync(run('which', ['npm']).trim())));

// Only root can keep the owners, so the tree to match is a copy made as we make the others.
const source = path.join(scratch(t), 'npm');
run('cp', ['-a', npm, source]);

const fromMke2fs = GEOMETRIES.map(({ name, type, blockSize }) => ({
  name: `mke2fs ${name}`,
  make: (t) => mke2fs(t, { type, blockSize, size: '128M', args: ['-I', 256, '-E', 'root_owner'] }),
}));
const ours = { name: 'our mkfs', make: (t) => mkfs(t, '128M') };
const loop = { name: 'a loop device', make: (t) => loopDevice(t, mkfs(t, '128M')) };

for (const transport of TRANSPORTS) {
  const step = timeStep(transport);
  const expected = describeTree(source, step);

  for (const { name, make } of [...fromMke2fs, ours, loop]) {
    await t.test(`${transport}, ${name}: each driver reads the tree that the other wrote`, async (t) => {
      const image = make(t);
      const writer = await mount(t, image, transport);
      run('cp', ['-a', source, path.join(writer.directory, 'ours')]);
      await writer.unmount();
      assertClean(t, image);

      const kernel = mountWithKernel(t, image);
      t.same(describeTree(path.join(kernel.directory, 'ours'), step), expected, 'the kernel reads our copy');
      runAsRoot('cp', ['-a', source, path.join(kernel.directory, 'theirs')]);
      kernel.unmount();

      const reader = await mount(t, image, transport);
      t.same(
        describeTree(path.join(reader.directory, 'theirs'), step),
        expected,
        "we read the kernel's copy",
      );
      await reader.unmount();
      assertClean(t, image);
    });
  }
}
