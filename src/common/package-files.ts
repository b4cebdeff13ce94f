/**
 * What the code needs from the package's other files. No other module may look for a file beside itself, because an
 * app's bundler moves the code and leaves the files behind. In the npm package, scripts/make-portable.mjs has replaced
 * this module with the values that it exports, so they must be JSON.
 */
import { readFileSync } from 'node:fs';

export interface PackageFile {
  /** The path within the package, for messages. */
  readonly name: string;
  readonly text: string;
}

function read(name: string): PackageFile {
  return { name, text: readFileSync(new URL(`../../${name}`, import.meta.url), 'utf8') };
}

export const { version: VERSION, description: DESCRIPTION } = JSON.parse(read('package.json').text) as {
  version: string;
  description: string;
};

export const STANDARD_SCHEMA = read('schema/standard.ldif');
export const ACTIVE_DIRECTORY_SCHEMA = read('schema/active-directory.ldif');
export const SAMPLE_FILES = [read('schema/sample/00-schema.ldif'), read('schema/sample/10-entries.ldif')];
