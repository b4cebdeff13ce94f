import { describe } from 'vitest';
import { start389 } from '../servers/389.js';
import { startSamba } from '../servers/samba.js';
import { changesContract } from './contract.js';
import { serverSite } from './server-site.js';

describe('389 DS', () => changesContract(serverSite(start389)));

// The account cannot read tombstones, so deletes are found by comparisons.
describe('Samba', () =>
  changesContract(
    serverSite(startSamba, { groupClass: 'group', settings: { cache: { pollInterval: '1s' } } }),
  ));
