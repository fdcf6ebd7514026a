import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Lowest first. A folder of lib/ imports from its own row and the rows before it.
const layers = [
  ['device'],
  ['layout'],
  ['cache', 'journal'],
  ['core'],
  ['tools'],
  ['fuse'],
  ['api'],
  ['cli', 'shell'],
];

const importsPointDown = layers.slice(0, -1).map((folders, row) => ({
  files: folders.map((folder) => `lib/${folder}/**`),
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+((${layers
              .slice(row + 1)
              .flat()
              .join('|')})/|index\\.js)`,
            message: 'Imports point down the layers only.',
          },
        ],
      },
    ],
  },
}));

export default [
  { ignores: ['dist', '.tap', 'demo'] },
  js.configs.recommended,
  { files: ['**/*.js', 'bin/inodefs'], languageOptions: { globals: globals.node } },
  { files: ['bin/inodefs'], languageOptions: { sourceType: 'commonjs' } },
  ...typescript.configs.recommendedTypeChecked.map((config) => ({ ...config, files: ['lib/**/*.ts'] })),
  { files: ['lib/**/*.ts'], languageOptions: { parserOptions: { projectService: true } } },
  ...importsPointDown,
];
