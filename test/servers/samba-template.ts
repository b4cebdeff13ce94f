/** Vitest's global setup for the vendor suite: provisions one domain, which each Samba of the run copies. */
import { Daemon } from './daemon.js';
import { provisionDomain } from './samba.js';

export default async function setup(): Promise<() => Promise<void>> {
  const template = new Daemon('samba-template');
  await template.setUp(() => provisionDomain(template));
  process.env.TEST_SAMBA_TEMPLATE = template.folder;
  return () => template.close();
}
