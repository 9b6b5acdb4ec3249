import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// The directories of src/ that each one may import from, besides common. A request flows one way, and so do imports.
const layers = {
  common: [],
  linux: [],
  client: [],
  relay: ['linux'],
  backends: ['linux', 'relay'],
  volumes: ['backends', 'linux', 'client'],
  server: ['volumes', 'backends', 'linux', 'client'],
  cli: ['server', 'volumes', 'backends', 'linux', 'client'],
  runtime: ['linux', 'client'],
};

// The folders of src/volumes. Each may import only from those after it.
const volumeFolders = [
  'upkeep',
  'docker',
  'backups',
  'transfer',
  'lifecycle',
  'snapshots',
  'mounts',
  'state',
  'disk',
  'options',
];

function forbidImports(directory, patterns) {
  const message = `${directory} must not import upward.`;
  const rule = ['error', { patterns: patterns.map((regex) => ({ regex, message })) }];
  return { files: [`${directory}/**`], rules: { 'no-restricted-imports': rule } };
}

function layersAbove(layer) {
  const barred = Object.keys(layers).filter((other) => ![layer, 'common', ...layers[layer]].includes(other));
  return `^(\\.\\./)+(${barred.join('|')})/`;
}

const layerRules = [
  ...Object.keys(layers).map((layer) => forbidImports(`src/${layer}`, [layersAbove(layer)])),
  ...volumeFolders.map((folder, index) =>
    forbidImports(`src/volumes/${folder}`, [
      layersAbove('volumes'),
      ...volumeFolders.slice(0, index).map((above) => `^\\.\\./${above}/`),
    ]),
  ),
];

export default defineConfig(
  { ignores: ['build/', 'dist/', 'plugin/build/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'packaging/*.ts', 'plugin/*.ts', 'scripts/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/no-unnecessary-condition': ['error', { allowConstantLoopConditions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true, allowBoolean: true }],
    },
  },
  {
    files: ['packaging/*.ts', 'plugin/*.ts', 'scripts/*.ts'],
    languageOptions: { parserOptions: { projectService: false, project: 'tsconfig.tools.json' } },
  },
  layerRules,
);
