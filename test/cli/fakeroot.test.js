import path from 'node:path';
import t from 'tap';
import { assertClean, debugfs } from '../support/images.js';
import { makeStage, runAsNobody } from '../support/unprivileged.js';

const BUILD = `
  cd home; mkdir tree tree/closed; echo x > tree/program; ln -s program tree/link
  chown 70:71 tree/program; chmod 4511 tree/program; chown -h 72:73 tree/link
  chown 74:75 tree tree/closed; chmod 0 tree/closed
  setfattr -n trusted.faked -v yes tree/program
  mknod -m 600 tree/console c 5 1; mknod -m 660 tree/disk b 259 300
  inodefs mkfs image 8M --from tree
  inodefs incp image -r tree /copy`;

t.test('under fakeroot(1), builds and copies see what is faked', async (t) => {
  const stage = makeStage(t);
  runAsNobody(stage, 'fakeroot sh -ec "$1"', { args: [BUILD] });
  const image = path.join(stage, 'home/image');
  const status = (name) => debugfs(image, `stat ${name}`).replace(/\s+/g, ' ');
  t.match(status('/program'), /Mode: 04511 .* User: 70 Group: 71 .* trusted.faked \(3\) = "yes"/);
  t.match(status('/link'), /User: 72 Group: 73 /);
  t.match(status('/closed'), /Mode: 0000 .* User: 74 Group: 75 /);
  t.match(status('/'), /User: 74 Group: 75 /);
  for (const folder of ['', '/copy']) {
    t.match(status(`${folder}/console`), /character special Mode: 0600 .* number: 05:01/);
    t.match(status(`${folder}/disk`), /block special Mode: 0660 .* number: 259:300/);
  }
  assertClean(t, image);
});
