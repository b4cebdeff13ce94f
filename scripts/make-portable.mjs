// Replaces two of the compiler's modules in dist/, so that the package works wherever an app puts it.
// The source of each module says why.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));

/** By repository: the line in its LICENSE, which its packages leave out. */
const MIT_COPYRIGHTS = {
  'ardatan/graphql-tools': 'Copyright (c) 2020 The Guild, Inc.',
  'ardatan/whatwg-node': 'Copyright (c) 2023 Arda TANRIKULU',
};

async function inlinePackageFiles() {
  const file = join(root, 'dist/common/package-files.js');
  const values = Object.entries(await import(pathToFileURL(file).href));
  writeFileSync(
    file,
    values.map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};\n`).join(''),
  );
}

async function vendorLibraries() {
  const folder = join(root, 'dist/graphql/libraries');
  const { metafile } = await build({
    // esbuild evaluates a required module only when the call is reached, which in most apps is never.
    stdin: { contents: "export const loadVendored = () => require('./installed.js');", resolveDir: folder },
    outfile: join(folder, 'vendored.js'),
    absWorkingDir: root,
    bundle: true,
    platform: 'node',
    format: 'esm',
    // Yoga's fetch is CommonJS, whose calls of require() would fail in an ES module. It does not import graphql.
    external: ['graphql', '@whatwg-node/fetch'],
    banner: { js: '// The licences of the packages in this file are in vendored.LICENSE.txt.' },
    metafile: true,
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? [],
  );
  writeFileSync(join(folder, 'vendored.LICENSE.txt'), [...new Set(packages)].map(licenceOf).join('\n\n'));
}

/** The MIT licence asks every copy to carry its notice, even where the package was published without one. */
function licenceOf(folder) {
  const read = (path) => readFileSync(join(root, path), 'utf8');
  const { name, version, license, repository } = JSON.parse(read(join(folder, 'package.json')));
  const files = readdirSync(join(root, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => read(join(folder, file)));
  if (texts.length === 0) {
    const url = repository?.url ?? repository ?? '';
    const [, copyright] = Object.entries(MIT_COPYRIGHTS).find(([path]) => url.includes(path)) ?? [];
    if (license !== 'MIT' || !copyright)
      throw new Error(`${name} has no licence file. Add its notice to scripts/make-portable.mjs.`);
    // Our own licence is the same text.
    texts.push(read('LICENSE').replace(/^Copyright .*/m, copyright));
  }
  return [`${name} ${version} (${license})`, ...texts].join('\n\n');
}

await inlinePackageFiles();
await vendorLibraries();
