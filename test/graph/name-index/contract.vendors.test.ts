import { afterAll, describe } from 'vitest';
import { start389 } from '../../servers/389.js';
import { startSamba } from '../../servers/samba.js';
import { searchContract } from './contract.js';

const [ds389, samba] = await Promise.all([start389(), startSamba()]);
afterAll(() => Promise.all([ds389.close(), samba.close()]));

describe('389 DS', () => searchContract(ds389));
describe('Samba', () => searchContract(samba));
