// Replaces two of the compiler's modules in dist/, so that the package works wherever an app puts it.
// The source of each module says why.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));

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

function licenceOf(folder) {
  const read = (name) => readFileSync(join(root, folder, name), 'utf8');
  const { name, version, license } = JSON.parse(read('package.json'));
  const texts = readdirSync(join(root, folder)).filter((file) => /^licen[cs]e/i.test(file));
  return [`${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
}

await inlinePackageFiles();
await vendorLibraries();
