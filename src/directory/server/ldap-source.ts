import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, SetupError } from '../../ldap/errors.js';
import type { Directory } from '../directory.js';
import type { Source } from '../source.js';
import { compare } from './compare.js';
import { connector } from './connect.js';
import { describe, lookUp } from './describe.js';
import { holders } from './holders.js';
import { Pool } from './pool.js';
import { read } from './read.js';
import { search } from './search.js';
import { Server, Session } from './session.js';

/** Connects to the server in `settings.ldap` and learns what it holds, or rejects with a `SetupError`. */
export async function openLdapSource(settings: Settings, log: Logger): Promise<Source> {
  const { ldap } = settings;
  const pool = new Pool({ ...ldap.pool, connect: connector(ldap), log });
  try {
    await pool.start();
    const server = new Server(pool, await describe(pool, settings, log), ldap.overSizeLimit === 'split');
    return {
      description: server.description,
      open: (call) => directoryOf(new Session(server, call)),
      async check() {
        await lookUp(pool, { base: '', attributes: [] });
      },
      close() {
        pool.close();
        return Promise.resolve();
      },
    };
  } catch (error) {
    pool.close();
    throw error instanceof DirgraphError ? new SetupError(error.message) : error;
  }
}

function directoryOf(session: Session): Directory {
  return {
    read: (dns, selection) => read(session, dns, selection),
    holders: (question, values) => holders(session, question, values),
    search: (asked) => search(session, asked),
    compare: (dn, attribute, value) => compare(session, { dn, attribute, value }),
  };
}
