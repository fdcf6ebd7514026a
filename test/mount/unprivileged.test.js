// The whole cycle needs no root.
import path from 'node:path';
import t from 'tap';
import { assertClean, debugfs } from '../support/images.js';
import { TRANSPORTS } from '../support/mounts.js';
import { makeStage, NOBODY, runAsNobody } from '../support/unprivileged.js';

const SESSION = `
  umask 022
  inodefs mkfs home/image 32M >&2
  inodefs mount home/image tools/mounted --transport "$1" >&2
  trap 'fusermount3 -uzq tools/mounted || true' EXIT
  mkdir tools/mounted/notes
  echo 'written without root' > tools/mounted/notes/file
  stat -c '%u:%g %a' tools/mounted tools/mounted/notes/file
  chmod 400 tools/mounted/notes/file
  tee tools/mounted/notes/file < /dev/null 2>&1 || true
  inodefs umount tools/mounted >&2
  ls -A tools/mounted
  inodefs mount home/image tools/mounted -o suid 2>&1 || true
  inodefs mount home/image tools/mounted --transport "$1" -o fakeroot >&2
  chown -R 0:0 tools/mounted/notes
  echo 'and as root' >> tools/mounted/notes/file
  stat -c '%u:%g %a' tools/mounted/notes/file
  inodefs umount tools/mounted >&2
`;

for (const transport of TRANSPORTS) {
  await t.test(`${transport}: an unprivileged user formats, mounts, writes and unmounts`, async (t) => {
    const stage = makeStage(t);
    const output = runAsNobody(stage, SESSION, { args: [transport] });
    t.same(
      output.trimEnd().split('\n'),
      [
        `${NOBODY}:${NOBODY} 755`,
        `${NOBODY}:${NOBODY} 644`,
        'tee: tools/mounted/notes/file: Permission denied',
        'inodefs: only root may mount with suid or dev',
        '0:0 400',
      ],
      'the user owns the root and the file, and modes are enforced except under fakeroot',
    );

    const image = path.join(stage, 'home/image');
    t.match(debugfs(image, 'cat /notes/file'), 'written without root\nand as root');
    assertClean(t, image);
  });
}
