import { afterAll } from 'vitest';
import { startSlapd } from '../servers/slapd.js';
import { foldingContract } from './folding-contract.js';

const slapd = await startSlapd({ stats: false });
afterAll(() => slapd.close());

foldingContract(slapd, { dns: [], values: [] });
