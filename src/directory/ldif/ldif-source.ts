/** LDIF files as a read-only source. They are read once, at start. */

import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { SAMPLE_FILES } from '../../common/package-files.js';
import type { Settings } from '../../config/settings.js';
import type { ServerInfo, Source } from '../source.js';
import { readDump } from './dump.js';
import { LdifDirectory, type LdifContents } from './ldif-directory.js';
import { load } from './load.js';
import { Tree } from './tree.js';
import { ValueIndex } from './value-index.js';

/** Serves `settings.ldif`, or the bundled sample if that is empty. A fault in a file is a `SetupError`. */
export function openLdifSource(settings: Settings, log: Logger): Promise<Source> {
  return new Promise((resolve) => resolve(sourceFrom(settings, log)));
}

function sourceFrom(settings: Settings, log: Logger): Source {
  const dump = readDump(settings.ldif, settings.ldif.length > 0 ? [] : SAMPLE_FILES);
  for (const warning of [...dump.truncations, ...dump.corrections]) log.warn(warning);
  const { vendor, subschema, baseDns, namingContexts, entries, partial } = load(dump, settings, log);
  const tree = new Tree(entries, subschema);
  const index = new ValueIndex(tree.entries, subschema);
  const contents = { subschema, baseDns, tree, index, partial, isIncomplete: dump.truncations.length > 0 };

  const identityParts = [dump.digest, vendor.name, baseDns.map(({ key }) => key), subschema.definitions];
  const hash = createHash('sha256').update(JSON.stringify([...identityParts, settings.schema.binary]));
  const serverInfo = {
    identity: `ldif:${hash.digest('base64url')}`,
    vendor,
    subschema,
    baseDns,
    namingContexts,
    controls: [],
    extensions: [],
    saslMechanisms: [],
    tls: false,
    whoAmI: null,
  };
  return serve(serverInfo, contents);
}

/** A function of its own, so that its closures do not keep the dump's records, and the secrets in them, in memory. */
function serve(serverInfo: ServerInfo, contents: LdifContents): Source {
  return {
    serverInfo,
    open: (readContext) => new LdifDirectory(contents, readContext),
    check: () => Promise.resolve(),
    close: () => Promise.resolve(),
  };
}
