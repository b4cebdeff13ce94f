import { afterAll, describe } from 'vitest';
import { startSlapd } from '../../servers/slapd.js';
import { searchContract } from './contract.js';

const slapd = await startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' });
afterAll(() => slapd.close());

describe('LDIF', () => searchContract());
describe('slapd', () => searchContract(slapd));
