import t from 'tap';
import { parseSize } from '../dist/size.js';

t.test('every unit is a power of 1024', async (t) => {
  const sizes = {
    512: 512,
    '600MB': 600 * 2 ** 20,
    '600m': 600 * 2 ** 20,
    '1.5G': 1.5 * 2 ** 30,
    '2TiB': 2 ** 41,
  };
  for (const [text, size] of Object.entries(sizes)) t.equal(parseSize(text), size, text);
});

t.test('anything else is refused', async (t) => {
  for (const text of ['', 'G', '-1M', '1e3', '5X', '9P']) t.throws(() => parseSize(text), { code: 'EINVAL' });
});
