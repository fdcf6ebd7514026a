import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Lowest first. Each imports from its own row and the rows before it.
const LAYERS = [
  ['host'],
  ['device'],
  ['layout'],
  ['cache', 'journal'],
  ...'space maps attributes files directories paths commits growth volume'
    .split(' ')
    .map((folder) => [`core/${folder}`]),
  ['tar', 'image'],
  ['tools'],
  ['open-volume.ts'],
  ['fuse'],
  ['mount'],
  ['api', 'index.ts'],
  ['terminal'],
  ['shell'],
  ['cli'],
].map((row) => row.map((name) => `lib/${name}`));

const zones = LAYERS.slice(0, -1).map((target, row) => ({
  target,
  from: LAYERS.slice(row + 1).flat(),
  message: 'Imports point down the layers only.',
}));

export default [
  { ignores: ['dist', '.tap', 'demo'] },
  js.configs.recommended,
  { files: ['**/*.{js,cjs}', 'bin/inodefs'], languageOptions: { globals: globals.node } },
  { files: ['bin/inodefs'], languageOptions: { sourceType: 'commonjs' } },
  ...typescript.configs.recommendedTypeChecked.map((config) => ({ ...config, files: ['lib/**/*.ts'] })),
  {
    files: ['lib/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { zones }],
    },
  },
];
