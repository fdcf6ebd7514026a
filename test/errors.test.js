import os from 'node:os';
import t from 'tap';
import { ERRNO } from '../dist/errors.js';

t.test('errno numbers agree with the host', async (t) => {
  const { EUCLEAN, ENOKEY, ...shared } = ERRNO;
  t.has(os.constants.errno, shared);
  t.same([EUCLEAN, ENOKEY], [117, 126]);
});
