import t from 'tap';
import { copyOfWorkTree, installsAndRuns } from './install.js';

t.test('a git URL works', async (t) => installsAndRuns(t, `git+file://${await copyOfWorkTree()}`));
