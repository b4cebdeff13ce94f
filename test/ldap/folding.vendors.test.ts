import { afterAll, describe } from 'vitest';
import { start389 } from '../servers/389.js';
import { startSamba } from '../servers/samba.js';
import { foldingContract } from './folding-contract.js';

const [ds389, samba] = await Promise.all([start389(), startSamba()]);
afterAll(() => Promise.all([ds389.close(), samba.close()]));

const UNRELATED = ['İ ı', 'Ǝ ɘ', 'Ⴀ ა'];
const TRIMMED = ['end end\t', 'end \tend', 'end \u3000end'];

describe('389 DS', () => foldingContract(ds389, { dns: UNRELATED, values: [...UNRELATED, ...TRIMMED] }));
describe('Samba', () => foldingContract(samba, { dns: [], values: [] }));
