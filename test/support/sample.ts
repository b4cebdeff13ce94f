import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export * from './sample/names.js';

export const SAMPLE_FOLDER = fileURLToPath(new URL('../../schema/sample/', import.meta.url));
export const SAMPLE_SCHEMA_FILE = `${SAMPLE_FOLDER}00-schema.ldif`;
export const SAMPLE_ENTRIES_FILE = `${SAMPLE_FOLDER}10-entries.ldif`;

/** The site's own attribute types and classes, as one `cn=schema` record. */
export const SAMPLE_SCHEMA_LDIF = readFileSync(SAMPLE_SCHEMA_FILE, 'utf8');

/** Every entry, parents first. It ends in a blank line, so more records can be appended. */
export const SAMPLE_LDIF = readFileSync(SAMPLE_ENTRIES_FILE, 'utf8');
