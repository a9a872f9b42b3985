% Writes this folder's files: run `octave make.m` here. ../samples.py has the same formula.
wave = @(r, c, s) 1e-3 * exp(1i * s * (1:r)' * (1:c) .^ 2) .* (1 + (1:r)' / 8);
G = wave(5, 3, 0.3); h_d = wave(2, 3, 0.5); h_r = wave(2, 5, 0.7);
h_dt = wave(1, 3, 0.9); h_rt = wave(1, 5, 1.1).'; H_si = wave(3, 3, 1.3);
theta1 = 0.25; theta2 = 0.5; surface_origin = 'corner'; sounding_note = "bench A";
% The rest of a workspace, which a reader must pass over. The struct's G must not be taken for the channel.
c = 3e8; notes = {'a', struct('h_d', 2)}; old = struct('G', 1, 'inner', struct('h_r', 'x')); steps = 1:4;
clear wave
save_header_format_string("# Created by Octave");
save -v7 octave_v7.mat
save -v6 octave_v6.mat
save -text octave_text.mat
save -hdf5 octave_hdf5.mat G h_d h_r h_dt h_rt H_si theta1 theta2 surface_origin sounding_note c
ch = struct('G', G, 'h_d', h_d, 'h_r', h_r, 'h_dt', h_dt, 'h_rt', h_rt, 'H_si', H_si, ...
            'theta1', theta1, 'theta2', theta2, 'sounding_note', sounding_note);
save -v7 octave_struct_v7.mat ch
save -text octave_struct_text.mat ch
