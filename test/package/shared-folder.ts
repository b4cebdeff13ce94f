/** Vitest's global setup for the package tests: a folder for what host-apps.ts makes once for all of their files. */
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export default function setup(): () => void {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'dirgraph-apps-')));
  process.env.TEST_SHARED_FOLDER = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}
