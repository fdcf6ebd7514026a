import fs from 'node:fs';
import { Readable } from 'node:stream';
import t from 'tap';
import { shell } from '../../support/commands.js';
import { ociLayout } from '../../support/containers.js';
import { run, scratch } from '../../support/images.js';
import { craftTar, describeTree, inKernel, writeFiles } from '../../support/trees.js';
import { build, compress, directory, filesIn, hardLink, inside, symlink, tar } from './support.js';

const LAYERS = [
  `mkdir -p etc/gone/deep opaque/sub again to-file usr/lib; ln -s usr/lib lib; ln -s etc link
   for f in etc/kept etc/old etc/changed etc/gone/deep/f opaque/f opaque/sub/f again/f to-file/f to-dir back
   do echo 1 > $f; done
   ln etc/kept twin; setfattr -n user.lower -v 1 etc; touch .wh.nothing`,
  `mkdir -p etc opaque/sub to-dir lib; chmod 700 etc; chown 5:6 opaque; setfattr -n user.upper -v 2 etc
   for f in etc/changed opaque/+first opaque/sub/g to-file to-dir/f lib/f; do echo 22 > $f; done
   touch etc/.wh.old etc/.wh.gone opaque/.wh..wh..opq .wh.again .wh.back .wh.link; mkfifo pipe`,
  `mkdir again opaque; echo 333 > again/g; echo 333 > back; ln back opaque/link; touch opaque/.wh.+first
   chmod 750 .`,
];

/** The same layer with overlayfs's own marks. */
const FOR_KERNEL = String.raw`cp -a "$1/." "$2"; cd "$2"
  find . -name .wh..wh..opq -execdir setfattr -n trusted.overlay.opaque -v y . \; -delete
  find . -name '.wh.*' | while read -r f; do rm "$f"; mknod "$(echo "$f" | sed 's/\.wh\.//')" c 0 0; done`;
const SET_TIMES = 'find . -exec touch -h -d "@$3" {} +';

t.test('three layers give the tree that overlayfs gives', async (t) => {
  const [folders, lower] = [LAYERS.map(() => scratch(t)), LAYERS.map(() => scratch(t))];
  LAYERS.forEach((script, index) =>
    shell(
      `cd "$1"; ${script}; ${SET_TIMES}; ${FOR_KERNEL}; ${SET_TIMES}`,
      folders[index],
      lower[index],
      `${index + 1}000`,
    ),
  );
  const merged = scratch(t);
  run('mount', ['-t', 'overlay', '-o', `ro,lowerdir=${lower.toReversed().join(':')}`, 'overlay', merged]);
  let expected;
  try {
    expected = describeTree(merged);
  } finally {
    run('umount', [merged]);
  }
  t.match(expected.join('\n'), /again\/g/);

  const tars = folders.map((top) => tar(t, top, '--xattrs', '--sort=name'));
  const backwards = folders.map((top) => {
    const file = `${scratch(t)}/layer.tar`;
    shell('cd "$1"; find . | sort -r | tar -cf "$2" --xattrs --no-recursion -T -', top, file);
    return file;
  });
  const layout = ociLayout(t);
  const pack = (bytes, index) => compress(['gzip', 'zstd', 'xz'][index], bytes, '-1');
  const fromOci = layout.finish(
    layout.image(
      tars.map((file) => fs.readFileSync(file)),
      { pack },
    ),
  );
  for (const [name, sources] of Object.entries({
    directories: { from: folders },
    tars: { from: tars },
    'tars in reverse order': { from: backwards },
    'an OCI layout': { fromOci },
  })) {
    const { image } = await build(t, undefined, sources);
    t.strictSame(inKernel(t, image, describeTree), expected, name);
  }
});

const stack = (t, ...layers) => layers.map((members) => craftTar(t, members));

t.test('a whiteout hides only lower layers, and a lone source keeps it as a name', async (t) => {
  const from = stack(
    t,
    [
      ['a/old', '1'],
      ['b/old', '1'],
      ['c/old', '1'],
      ['d', directory({ mode: 0o700 })],
      ['e/old', '1'],
    ],
    [
      ['a/new', '2'],
      ['.wh.a', 'x'],
      ['.wh.b', 'x'],
      ['b/new', '2'],
      ['c', symlink('e')],
      ['c/.wh.old', 'x'],
      ['d/new', '2'],
    ],
  );
  const built = await build(t, from);
  t.equal(filesIn(t, built), 'a/new:2 b/new:2 d/new:2 e/old:1');
  t.equal(inside(t, built.image, 'stat -c %a d'), '700\n', 'a directory without a member keeps its mode');
  t.equal(
    filesIn(
      t,
      await build(
        t,
        stack(t, [
          ['a', '1'],
          ['.wh.a', 'x'],
        ]),
      ),
    ),
    '.wh.a:x a:1',
  );
});

t.test('a hard link finds its file in its own layer, or else below', async (t) => {
  const from = stack(
    t,
    [
      ['low', '1'],
      ['moved', '2'],
      ['both', 'old'],
      ['hidden', 'old'],
    ],
    [
      ['chain', hardLink('hidden')],
      ['hidden', hardLink('low')],
      ['.wh.moved', ''],
      ['here', hardLink('moved')],
      ['early', hardLink('both')],
      ['both', '3'],
    ],
  );
  const built = await build(t, from);
  t.equal(filesIn(t, built), 'both:3 chain:1 early:3 here:2 hidden:1 low:1');
  t.equal(inside(t, built.image, 'stat -c %h low here both'), '3\n1\n2\n');
});

t.test('no layer leads out of the image', async (t) => {
  const host = writeFiles(scratch(t), { secret: 'host' });
  const links = [
    ['out', symlink(host)],
    ['wipe', symlink(host)],
    ['up', symlink('../../..')],
    ['kept', '0'],
  ];
  const from = stack(t, links, [
    ['out/written', '1'],
    ['out/.wh.secret', ''],
    ['wipe/.wh..wh..opq', ''],
    [`../../..${host}/.wh.secret`, ''],
    ['../../top', '2'],
    ['out/.wh...', ''],
    ['.wh..', ''],
    ['.wh.', ''],
  ]);
  const warnings = [];
  t.equal(
    filesIn(t, await build(t, from, { warn: (text) => warnings.push(text) })),
    'kept:0 out/written:1 top:2',
  );
  t.match(warnings, [/the symlink "\/out" became a directory/]);
  for (const to of ['out/secret', `up${host}/secret`, `${host}/secret`]) {
    await t.rejects(build(t, stack(t, links, [['stolen', hardLink(to)]])), /which the archive lacks/);
  }
  t.strictSame(fs.readdirSync(host), ['secret']);
  t.equal(fs.readFileSync(`${host}/secret`, 'utf8'), 'host');
});

t.test('what a later layer removes need not fit', async (t) => {
  const [big, top] = stack(
    t,
    [
      ['big', 'x'.repeat(2 ** 21)],
      ['small', '1'],
    ],
    [['.wh.big', '']],
  );
  const piped = () => Readable.from([fs.readFileSync(big)]);
  t.equal(filesIn(t, await build(t, [piped(), top], { size: 2 ** 20 })), 'small:1');
  await t.rejects(build(t, [top, piped()], { size: 2 ** 20 }), /too small for the files of the input/);
});
