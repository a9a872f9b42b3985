% Designs for the channels that `risloop export --channels` wrote. docs/files.md shows the same lines.
load channels.mat
[K, M] = size(h_d);
channel = @(phi) h_d + reshape(sum(C .* phi(:).', 2), K, M);    % row k is h_k(phi).'
phi = repmat(states(1), numel(groups), 1);
for g = repmat(unique(groups), 1, 2)                            % try each state of each group, twice over
  for s = states
    trial = phi;
    trial(groups == g) = s;
    if norm(channel(trial), 'fro') > norm(channel(phi), 'fro'), phi = trial; end
  end
end
W = [pinv(channel(phi)), zeros(M, M)];                          % zero-forcing, and no radar waveform
W = W * sqrt(power_w) / norm(W, 'fro');
snr_db = 10 * log10(abs(diag(channel(phi) * W(:, 1:K))).' .^ 2 ./ user_noise_w);
save('design.mat', 'W', 'phi', 'snr_db', '-v7')
