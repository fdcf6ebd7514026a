// The manual must fit the tree that it describes, and read well in an editor.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const WIDEST_LINE = 120;

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
const exists = (file) => fs.existsSync(path.join(ROOT, file));
const entriesOf = (folder) => fs.readdirSync(path.join(ROOT, folder), { withFileTypes: true });
const PAGES = ['README.md', ...entriesOf('docs').map(({ name }) => `docs/${name}`)];

/** What `pattern` captures in the pages and `holds` rejects, each with its page. */
function faults(pattern, holds) {
  const found = PAGES.flatMap((page) => [...read(page).matchAll(pattern)].map(([, text]) => [text, page]));
  if (found.length === 0) throw new Error(`no page has a match for ${pattern}`);
  return found.filter(([text, page]) => !holds(text, page)).map(([text, page]) => `${page}: ${text}`);
}

/** As GitHub makes them from the headings. */
const anchorsOf = (page) =>
  [
    ...read(page)
      .replace(/^```.*?^```/gms, '')
      .matchAll(/^#+ (.*)/gm),
  ].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

t.test('every folder of lib/, its core and its tools is on the map, with a file to start from', async (t) => {
  const rows = read('docs/architecture.md').matchAll(/^\| `(lib\/\S+\/)` +\|.*\| `(\S+)` +\|$/gm);
  const starts = new Map([...rows].map(([, folder, file]) => [folder, folder + file]));
  const folders = ['lib', 'lib/core', 'lib/tools'].flatMap((parent) =>
    entriesOf(parent)
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => `${parent}/${name}/`),
  );
  t.strictSame([...starts.keys()].sort(), folders.sort());
  t.strictSame(
    [...starts.values()].filter((file) => !exists(file)),
    [],
  );
});

t.test('every path that a page names exists', async (t) => {
  t.strictSame(faults(/(?<![\w/.])((?:lib|test|docs|\.make|\.ci)\/(?:[\w./-]*[\w/])?)/g, exists), []);
});

t.test('every link leads to a page, and to a heading that it has', async (t) => {
  const resolves = (link, page) => {
    const [file, anchor] = link.split('#');
    const target = file ? path.join(path.dirname(page), file) : page;
    return exists(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
  };
  t.strictSame(faults(/\]\((?!https?:)(.*?)\)/g, resolves), []);
});

t.test('no line is too wide for an editor', async (t) => {
  t.strictSame(
    faults(/^(.+)$/gm, (line) => line.length <= WIDEST_LINE),
    [],
  );
});
